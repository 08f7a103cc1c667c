#include "core/train/algebra.h"

#ifdef __x86_64__
#include <cpuid.h>
#endif
#include <dlfcn.h>
#include <math.h>
#include <signal.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/mman.h>

#include "core/base/host.h"
#include "core/base/platform.h"
#include "core/vector/point.h"

/*
 * Where to look for OpenBLAS, in order. On macOS, Homebrew keeps it out of the loader's path, under
 * one prefix on ARM and another on Intel; MacPorts has a third.
 */
static const char *const blas_names[] = {
#ifdef FLASH_LINUX
	"libopenblas.so.0",
#else
	"/opt/homebrew/opt/openblas/lib/libopenblas.dylib",
	"/usr/local/opt/openblas/lib/libopenblas.dylib",
	"/opt/local/lib/libopenblas.dylib",
	"libopenblas.dylib",
	"libopenblas.so.0",
#endif
	NULL,
};

/* Most builds of OpenBLAS have LAPACKE in them. Debian's leaves it to this. */
#define LAPACKE_LIBRARY "liblapacke.so.3"

/* Values fixed by the CBLAS and LAPACKE interfaces. */
enum
{
	ROW_MAJOR = 101,
	COLUMN_MAJOR = 102,
	PLAIN = 111,
	TRANSPOSED = 112,
	UPPER = 121,
};

/* Columns of workspace for LAPACK. With fewer than its block size it is slow; more are not used. */
#define WORK_COLUMNS 64

/*
 * Bytes of address space for the buffer of OpenBLAS: the 128 MB of its x86-64 builds, and a margin.
 * Less would let it be refused; more would refuse a process that has enough.
 */
#define BLAS_BUFFER_SIZE ((size_t) 130 * 1024 * 1024)

static struct
{
	void (*gemm)(int order, int form_a, int form_b, int m, int n, int k, float alpha,
				 const float *a, int lda, const float *b, int ldb, float beta, float *c, int ldc);
	void (*syrk)(int order, int triangle, int form, int n, int k, float alpha, const float *a,
				 int lda, float beta, float *c, int ldc);
	int (*geqrf)(int order, int m, int n, float *a, int lda, float *tau, float *work, int lwork);
	int (*orgqr)(int order, int m, int n, int k, float *a, int lda, const float *tau, float *work,
				 int lwork);
	int (*syevd)(int order, char job, char triangle, int n, float *a, int lda, float *values,
				 float *work, int lwork, int *iwork, int liwork);
} routines;

/* Set an environment variable, unless `value` is NULL, and return what restore_variable() needs. */
static char *
override_variable(const char *name, const char *value)
{
	const char *present = getenv(name);
	char *saved = present ? strdup(present) : NULL;

	if (value != NULL)
		setenv(name, value, 1);
	return saved;
}

static void
restore_variable(const char *name, char *saved)
{
	if (saved)
		setenv(name, saved, 1);
	else
		unsetenv(name);
	free(saved);
}

/*
 * On an AMD host, QEMU's generic CPUs give the family of the first Opterons, so OpenBLAS picks
 * kernels that use 3DNow!, which they lack. Returns the kernels to name instead, or NULL.
 */
static const char *
safe_core_type(void)
{
#ifdef __x86_64__
	const unsigned family_bits = 0x0ff00f00;
	const unsigned opteron_family = 0x00000f00;
	unsigned signature = 0;
	unsigned unused;

	__get_cpuid(1, &signature, &unused, &unused, &unused);
	if ((signature & family_bits) == opteron_family && __builtin_cpu_supports("sse3"))
		return "Prescott";
#endif
	return NULL;
}

/* Signals are blocked so that a thread, should one start after all, inherits that. */
static void *
open_without_threads(const char *library)
{
	char *openblas = override_variable("OPENBLAS_NUM_THREADS", "1");
	char *openmp = override_variable("OMP_NUM_THREADS", "1");
	char *core_type = override_variable("OPENBLAS_CORETYPE", safe_core_type());
	sigset_t all;
	sigset_t before;
	void *handle;

	sigfillset(&all);
	sigprocmask(SIG_BLOCK, &all, &before);
	handle = dlopen(library, RTLD_LAZY | RTLD_LOCAL);
	sigprocmask(SIG_SETMASK, &before, NULL);
	restore_variable("OPENBLAS_NUM_THREADS", openblas);
	restore_variable("OMP_NUM_THREADS", openmp);
	restore_variable("OPENBLAS_CORETYPE", core_type);
	return handle;
}

static bool
find_routine(void *library, const char *name, void *routine)
{
	void *address = dlsym(library, name);

	memcpy(routine, &address, sizeof(address));
	return address != NULL;
}

const char *
flash_algebra_find(void)
{
	static char reason[256];
	void *blas = NULL;
	void *lapacke;

	if (routines.syevd != NULL)
		return NULL;
	for (const char *const *name = blas_names; *name != NULL && blas == NULL; name++)
		blas = open_without_threads(*name);
	lapacke = blas;
	if (blas != NULL && dlsym(blas, "LAPACKE_ssyevd_work") == NULL)
		lapacke = open_without_threads(LAPACKE_LIBRARY);
	if (lapacke != NULL && find_routine(blas, "cblas_sgemm", &routines.gemm) &&
		find_routine(blas, "cblas_ssyrk", &routines.syrk) &&
		find_routine(lapacke, "LAPACKE_sgeqrf_work", &routines.geqrf) &&
		find_routine(lapacke, "LAPACKE_sorgqr_work", &routines.orgqr) &&
		find_routine(lapacke, "LAPACKE_ssyevd_work", &routines.syevd))
		return NULL;
	(void) snprintf(reason, sizeof(reason), "%s", dlerror());
	return reason;
}

/* Map memory as OpenBLAS would. If that is refused so is the host's allocation, which reports it.
 */
static void
require_room_for_buffer(void)
{
	void *trial =
		mmap(NULL, BLAS_BUFFER_SIZE, PROT_READ | PROT_WRITE, MAP_PRIVATE | MAP_ANONYMOUS, -1, 0);

	if (trial != MAP_FAILED)
		munmap(trial, BLAS_BUFFER_SIZE);
	else
		flash_free(flash_alloc(BLAS_BUFFER_SIZE));
}

/*
 * OpenBLAS maps a buffer when it first needs one, and keeps it. If it is refused, it tries again
 * for ever and heeds no signal. So it is made to need one now, when there is known to be room. Some
 * builds map one as they are loaded, hence the first test.
 */
const char *
flash_algebra_load(void)
{
	static bool has_buffer = false;
	const float factor = 1;
	float product = 0;
	const char *failure;

	if (has_buffer)
		return NULL;
	require_room_for_buffer();
	if ((failure = flash_algebra_find()) != NULL)
		return failure;
	require_room_for_buffer();
	flash_add_moments(&factor, 1, 1, &product);
	has_buffer = true;
	return NULL;
}

void
flash_multiply_transposed(const float *a, const float *b, int rows, int columns, int inner,
						  float *product)
{
	routines.gemm(ROW_MAJOR, PLAIN, TRANSPOSED, rows, columns, inner, 1, a, inner, b, inner, 0,
				  product, columns);
}

void
flash_multiply(const float *a, const float *b, int rows, int columns, int inner, float *product)
{
	routines.gemm(ROW_MAJOR, PLAIN, PLAIN, rows, columns, inner, 1, a, inner, b, columns, 0,
				  product, columns);
}

void
flash_add_outer_products(const float *a, const float *b, int rows, int columns, int inner,
						 float *sum)
{
	routines.gemm(ROW_MAJOR, TRANSPOSED, PLAIN, rows, columns, inner, 1, a, rows, b, columns, 1,
				  sum, columns);
}

void
flash_add_moments(const float *a, int size, int inner, float *sum)
{
	routines.syrk(ROW_MAJOR, UPPER, TRANSPOSED, size, inner, 1, a, size, 1, sum, size);
}

/* To LAPACK our rows are columns, so this is a QR factorisation with nothing transposed. */
void
flash_orthonormalise(float *matrix, int rows, int columns)
{
	int work_size = rows * WORK_COLUMNS;
	float *reflectors = flash_alloc(sizeof(float) * (rows + work_size));
	float *work = reflectors + rows;

	routines.geqrf(COLUMN_MAJOR, columns, rows, matrix, columns, reflectors, work, work_size);
	flash_poll();
	routines.orgqr(COLUMN_MAJOR, columns, rows, rows, matrix, columns, reflectors, work, work_size);
	flash_free(reflectors);
}

static void
reverse_rows(float *matrix, size_t size, float *scratch)
{
	size_t bytes = sizeof(float) * size;

	for (size_t low = 0, high = size - 1; low < high; low++, high--)
	{
		memcpy(scratch, matrix + low * size, bytes);
		memcpy(matrix + low * size, matrix + high * size, bytes);
		memcpy(matrix + high * size, scratch, bytes);
	}
}

/* Checks each row against itself and the next, which a miscomputing BLAS does not survive. */
static bool
looks_orthonormal(const float *matrix, int size)
{
	for (int i = 0; i < size; i++, matrix += size)
	{
		float cross = i + 1 < size ? flash_dot(matrix, matrix + size, size) : 0;

		if (!(fabsf(flash_dot(matrix, matrix, size) - 1) + fabsf(cross) < 0.01F))
			return false;
	}
	return true;
}

bool
flash_eigenvectors(float *matrix, int size, float *values)
{
	int work_size = 1 + (6 + WORK_COLUMNS) * size + 2 * size * size;
	int index_size = 3 + 5 * size;
	float *ascending = flash_alloc(sizeof(float) * (size + work_size));
	int *indexes = flash_alloc(sizeof(int) * index_size);
	int status = routines.syevd(COLUMN_MAJOR, 'V', 'L', size, matrix, size, ascending,
								ascending + size, work_size, indexes, index_size);

	for (int i = 0; i < size; i++)
		values[i] = ascending[size - 1 - i];
	reverse_rows(matrix, size, ascending);
	flash_free(indexes);
	flash_free(ascending);
	return status == 0 && looks_orthonormal(matrix, size);
}
