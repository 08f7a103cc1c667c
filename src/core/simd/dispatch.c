/* Picks the kernel set that this CPU can run. */
#include "core/base/platform.h"
#include "core/simd/levels.h"

#if defined(__x86_64__)
#include <cpuid.h>

/* Not every compiler's __builtin_cpu_supports() knows it, and a hypervisor traps each CPUID. */
static bool
has_avx_vnni(void)
{
	static int known = -1;
	unsigned features = 0;
	unsigned unused;

	if (known < 0)
		known = __get_cpuid_count(7, 1, &features, &unused, &unused, &unused) &&
				(features & 1U << 4) != 0;
	return known;
}
#elif defined(__aarch64__) && defined(FLASH_LINUX)
#include <sys/auxv.h>

static bool
has_dot_product(void)
{
	return (getauxval(AT_HWCAP) & HWCAP_ASIMDDP) != 0;
}
#elif defined(__aarch64__)
static bool
has_dot_product(void)
{
#ifdef __ARM_FEATURE_DOTPROD
	return true;
#else
	return false;
#endif
}
#endif

static const FlashKernels *
best_kernels(void)
{
	const FlashKernels *kernels = NULL;

	for (int level = FLASH_SIMD_NEON; kernels == NULL; level--)
		kernels = flash_kernels((FlashSimdLevel) level);
	return kernels;
}

const FlashKernels *
flash_kernels(FlashSimdLevel level)
{
	switch (level)
	{
		case FLASH_SIMD_AUTO:
			return best_kernels();
		case FLASH_SIMD_SCALAR:
			return &flash_scalar_kernels;
#if defined(__x86_64__)
		case FLASH_SIMD_SSSE3:
			return __builtin_cpu_supports("ssse3") ? &flash_ssse3_kernels : NULL;
		case FLASH_SIMD_AVX2:
			if (!__builtin_cpu_supports("avx2"))
				return NULL;
			return has_avx_vnni() ? &flash_avx2_vnni_kernels : &flash_avx2_kernels;
		case FLASH_SIMD_AVX512:
			if (!__builtin_cpu_supports("avx512bw") || !__builtin_cpu_supports("avx512vl"))
				return NULL;
			return __builtin_cpu_supports("avx512vnni") ? &flash_avx512_vnni_kernels
														: &flash_avx512_kernels;
#elif defined(__aarch64__)
		case FLASH_SIMD_NEON:
			return has_dot_product() ? &flash_neon_dot_kernels : &flash_neon_kernels;
#endif
		default:
			return NULL;
	}
}
