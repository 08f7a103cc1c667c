/* Validating an operator class, whether it is for the vector column or for a key. */
#ifndef FLASH_PG_AM_VALIDATE_H
#define FLASH_PG_AM_VALIDATE_H

extern bool flash_validate_class(Oid opclass);

#endif
