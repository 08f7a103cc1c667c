/* The kernel sets, and the kernels that one set borrows from a plainer one. */
#ifndef FLASH_CORE_SIMD_LEVELS_H
#define FLASH_CORE_SIMD_LEVELS_H

#include "core/simd/kernels.h"

extern const FlashKernels flash_scalar_kernels;
extern const FlashKernels flash_ssse3_kernels;
extern const FlashKernels flash_avx2_kernels;
extern const FlashKernels flash_avx2_vnni_kernels;
extern const FlashKernels flash_avx512_kernels;
extern const FlashKernels flash_avx512_vnni_kernels;
extern const FlashKernels flash_neon_kernels;
extern const FlashKernels flash_neon_dot_kernels;

extern void flash_scalar_pick_rows(const uint8_t *sdt, const uint8_t *code, int code_bytes,
								   uint8_t *table);
extern void flash_scalar_put_code(uint8_t *batch, int lane, const uint8_t *code, int code_bytes);
extern void flash_scalar_put_batch(uint8_t *batch, const uint8_t *const *codes, int code_bytes);
extern void flash_ssse3_put_batch(uint8_t *batch, const uint8_t *const *codes, int code_bytes);
extern int flash_scalar_merge(uint32_t *pool, int size, const uint32_t *keys, int count);
extern void flash_scalar_butterflies(const float *source, float *target, size_t quarter);
extern int32_t flash_avx2_dot(const int16_t *query, const uint8_t *levels, int bytes, int bits);

#endif
