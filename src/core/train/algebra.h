/*
 * Dense linear algebra for training, through OpenBLAS and LAPACKE. Matrices are row-major.
 *
 * The libraries are loaded on first use rather than linked: OpenBLAS starts a thread pool as it
 * loads, unless told not to beforehand, and a server process must have no second thread.
 *
 * No call can be cancelled, so callers keep each short. The largest, with 1,024 components of
 * FLASH_MAX_COORDINATES, is some eight billion operations: under half a second with SSE3 alone.
 */
#ifndef FLASH_CORE_TRAIN_ALGEBRA_H
#define FLASH_CORE_TRAIN_ALGEBRA_H

#include <stdbool.h>

/* Look for the libraries, without the memory to use them. Returns NULL, or the reason for failing.
 */
extern const char *flash_algebra_find(void);

/*
 * The same, and get that memory; a lack of it is the host's error, as in flash_alloc(). Must
 * succeed before anything below is called.
 */
extern const char *flash_algebra_load(void);

/* product (rows x columns) = a (rows x inner) times the transpose of b (columns x inner) */
extern void flash_multiply_transposed(const float *a, const float *b, int rows, int columns,
									  int inner, float *product);

/* product (rows x columns) = a (rows x inner) times b (inner x columns) */
extern void flash_multiply(const float *a, const float *b, int rows, int columns, int inner,
						   float *product);

/* sum (rows x columns) += the transpose of a (inner x rows) times b (inner x columns) */
extern void flash_add_outer_products(const float *a, const float *b, int rows, int columns,
									 int inner, float *sum);

/* The same for a with itself, filling only the triangle that flash_eigenvectors() reads. */
extern void flash_add_moments(const float *a, int size, int inner, float *sum);

/* Replace the rows of a matrix, no more than its columns, by an orthonormal basis of them. */
extern void flash_orthonormalise(float *matrix, int rows, int columns);

/*
 * Replace a symmetric matrix by its eigenvectors, one a row, and list their eigenvalues, the
 * largest first. Returns false if the result is not finite and orthonormal.
 */
extern bool flash_eigenvectors(float *matrix, int size, float *values);

#endif
