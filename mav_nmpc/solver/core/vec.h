/* Vectors of LANES doubles. One lane is plain C99; more use the vector types of GCC and Clang,
 * which become SSE2 or NEON (2), AVX2 (4) and AVX-512 (8). */
#ifndef VEC_H
#define VEC_H

#include <math.h>

#ifdef __GNUC__
#define INLINE static inline __attribute__((always_inline))
#define ALIGNED __attribute__((aligned(64)))
#define UNROLLED _Pragma("GCC unroll 8")
#else
#define INLINE static inline
#define ALIGNED
#define UNROLLED
#endif

#define EACH_LANE(i) for (int i = 0; i < LANES; i++)
#define EACH_VEC(k, count) for (int k = 0; k < (count); k += LANES)
#define EACH(i, count)                                                                             \
    UNROLLED                                                                                       \
    for (int i = 0; i < (count); i++)
#define AT(pointer) (*(vec *)(pointer))

#if LANES == 1

typedef double vec;
typedef int mask;
#define LANE(v, i) (v)
INLINE vec splat(double x) { return x; }
INLINE vec choose(mask m, vec a, vec b) { return m ? a : b; }
INLINE vec vec_copysign(vec a, vec b) { return copysign(a, b); }
INLINE vec vec_sin(vec x) { return sin(x); }
INLINE vec vec_cos(vec x) { return cos(x); }

#else

typedef double vec __attribute__((vector_size(8 * LANES), may_alias, aligned(8)));
typedef __typeof__((vec){0} < (vec){0}) mask;
#define LANE(v, i) (v)[i]
INLINE vec splat(double x) { return x - (vec){0}; }
INLINE vec choose(mask m, vec a, vec b) { return (vec)((m & (mask)a) | (~m & (mask)b)); }
INLINE vec vec_copysign(vec a, vec b) { return choose((mask)splat(-0.0), b, a); }

/* Takes whole half turns off x, and returns (-1) to their number. */
INLINE vec reduce_angle(vec x, vec *rest)
{
    const double rounder = 6755399441055744.0; /* 1.5 * 2^52 leaves no bits for a fraction */
    vec shifted = x * 0.3183098861837907 + rounder, half_turns = shifted - rounder;
    *rest = x - half_turns * 3.141592653589793 - half_turns * 1.2246467991473532e-16;
    return choose(((mask)shifted & 1) != 0, splat(-1.0), splat(1.0));
}

/* The Taylor series of cos (first = 0) or sin / x (first = 1), to 2e-14 within a quarter turn. */
INLINE vec taylor(vec squared, const int first)
{
    double term[10] = {1.0};
    _Pragma("GCC unroll 9") for (int n = 1; n < 10; n++) term[n] =
        -term[n - 1] / ((2 * n + first) * (2 * n + first - 1));
    vec fourth = squared * squared, sum = term[8] + term[9] * squared;
    EACH(n, 4) sum = sum * fourth + (term[6 - 2 * n] + term[7 - 2 * n] * squared);
    return sum;
}

INLINE vec vec_sin(vec x)
{
    vec rest, sign = reduce_angle(x, &rest);
    return sign * rest * taylor(rest * rest, 1);
}

INLINE vec vec_cos(vec x)
{
    vec rest, sign = reduce_angle(x, &rest);
    return sign * taylor(rest * rest, 0);
}

#endif

/* Both give b where either is NaN. */
INLINE vec vec_min(vec a, vec b) { return choose(a < b, a, b); }
INLINE vec vec_max(vec a, vec b) { return choose(a > b, a, b); }

INLINE vec vec_abs(vec a) { return vec_copysign(a, splat(1.0)); }
INLINE vec where(mask m, vec a) { return choose(m, a, splat(0.0)); }
INLINE vec finite_or_zero(vec a) { return where(vec_abs(a) < 1e150, a); }
INLINE vec dot3(const vec *a, const vec *b) { return a[0] * b[0] + a[1] * b[1] + a[2] * b[2]; }
INLINE double lesser(double a, double b) { return a < b ? a : b; }
INLINE double greater(double a, double b) { return a > b ? a : b; }

INLINE vec vec_sqrt(vec a)
{
    EACH_LANE(i) LANE(a, i) = sqrt(LANE(a, i));
    return a;
}

/* Folding by halves keeps the chain of dependent operations short. */
#define FOLD_LANES(name, combine)                                                                  \
    INLINE double name(vec a)                                                                      \
    {                                                                                              \
        double lanes[LANES];                                                                       \
        EACH(i, LANES) lanes[i] = LANE(a, i);                                                      \
        UNROLLED                                                                                   \
        for (int half = LANES / 2; half; half /= 2)                                                \
            EACH(i, half) lanes[i] = combine(lanes[i], lanes[i + half]);                           \
        return lanes[0];                                                                           \
    }
#define PLUS(a, b) ((a) + (b))
FOLD_LANES(lane_sum, PLUS)
FOLD_LANES(lane_min, lesser)
FOLD_LANES(lane_max, greater)

INLINE int any_lane(mask m)
{
    long long any = 0;
    EACH(i, LANES) any |= LANE(m, i);
    return any != 0;
}

INLINE double dot(const double *a, const double *b, int count)
{
    vec sum = splat(0.0);
    EACH_VEC(k, count) sum += AT(a + k) * AT(b + k);
    return lane_sum(sum);
}

#endif
