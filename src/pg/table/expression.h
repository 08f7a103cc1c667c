/*
 * The value of an index's expression for a row that a scan reranks.
 *
 * A scan reranks rows before the executor has applied any policy or view's condition to them. If
 * the current user could read the whole table anyway, the expression runs as that user, just as it
 * does in the query's own ORDER BY. Otherwise it runs as the table's owner, and nothing that it
 * reports reaches the client, since a message may quote the row.
 */
#ifndef FLASH_PG_TABLE_EXPRESSION_H
#define FLASH_PG_TABLE_EXPRESSION_H

#include "executor/tuptable.h"
#include "utils/relcache.h"

typedef struct FlashExpression FlashExpression;

/* For the rows of `heap` that will be put in `slot`. */
extern FlashExpression *flash_expression_create(Relation heap, Relation index,
												TupleTableSlot *slot);
extern void flash_expression_destroy(FlashExpression *expression);

/* Run it as the owner whoever asks, because its values will be stored for everyone. */
extern void flash_expression_keep_private(FlashExpression *expression);

/*
 * Has it run a function that may need rights, with the owner's in place of the user's? Nothing that
 * is made from its values may then be shown. False for NULL.
 */
extern bool flash_expression_has_borrowed_rights(const FlashExpression *expression);

/* Would it give the same value, and no error, whoever ran it? */
extern bool flash_expression_needs_no_rights(FlashExpression *expression);

/* The value lasts until the next call. */
extern Datum flash_expression_value(FlashExpression *expression, bool *is_null);

#endif
