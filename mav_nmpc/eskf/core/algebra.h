/* Vectors of three, and quaternions. */
#ifndef ESKF_ALGEBRA_H
#define ESKF_ALGEBRA_H

#include <math.h>

#define GRAVITY_M_S2 9.81
#define TAU 6.283185307179586

static inline double square(double x) { return x * x; }
static inline double larger(double a, double b) { return a > b ? a : b; }
static inline double smaller(double a, double b) { return a < b ? a : b; }
static inline double clamped(double x, double most) { return larger(-most, smaller(most, x)); }
static inline double dot(const double *a, const double *b)
{
    return a[0] * b[0] + a[1] * b[1] + a[2] * b[2];
}
static inline double norm(const double *a) { return sqrt(dot(a, a)); }
static inline double squared_distance(const double *a, const double *b)
{
    return square(a[0] - b[0]) + square(a[1] - b[1]) + square(a[2] - b[2]);
}

static inline double wrapped(double angle)
{
    return fabs(angle) <= TAU / 2 ? angle : remainder(angle, TAU);
}

/* The share of the way to its input that a first-order lag goes in one step. */
static inline double lag_share(double dt, double time_constant_s)
{
    return dt / (time_constant_s + dt / 2) < 1 ? dt / (time_constant_s + dt / 2) : 1;
}

static inline void multiply(const double *a, const double *b, double *out)
{
    const double w = a[0] * b[0] - a[1] * b[1] - a[2] * b[2] - a[3] * b[3];
    const double x = a[0] * b[1] + a[1] * b[0] + a[2] * b[3] - a[3] * b[2];
    const double y = a[0] * b[2] - a[1] * b[3] + a[2] * b[0] + a[3] * b[1];
    const double z = a[0] * b[3] + a[1] * b[2] - a[2] * b[1] + a[3] * b[0];
    out[0] = w;
    out[1] = x;
    out[2] = y;
    out[3] = z;
}

/* The rotation from one attitude to another, in the body's frame. */
static inline void difference(const double *from, const double *to, double *out)
{
    const double inverse[4] = {from[0], -from[1], -from[2], -from[3]};
    multiply(inverse, to, out);
}

static inline void rotate(const double *q, const double *vector, double *out)
{
    const double inverse[4] = {q[0], -q[1], -q[2], -q[3]};
    double turned[4] = {0, vector[0], vector[1], vector[2]};
    multiply(q, turned, turned);
    multiply(turned, inverse, turned);
    for (int i = 0; i < 3; i++) out[i] = turned[1 + i];
}

static inline void thrust_axis(const double *q, double *out)
{
    out[0] = 2 * (q[1] * q[3] + q[0] * q[2]);
    out[1] = 2 * (q[2] * q[3] - q[0] * q[1]);
    out[2] = 1 - 2 * (q[1] * q[1] + q[2] * q[2]);
}

/* Roll, pitch and heading, in the ZYX order that commands have. */
static inline void angles_of(const double *q, double *out)
{
    const double w = q[0], x = q[1], y = q[2], z = q[3];
    out[0] = atan2(2 * (y * z + w * x), 1 - 2 * (x * x + y * y));
    out[1] = asin(clamped(2 * (w * y - x * z), 1));
    out[2] = atan2(2 * (x * y + w * z), 1 - 2 * (y * y + z * z));
}

static inline void tracked_attitude(const double *attitude, const double *mounting, double *out)
{
    const double half = (1 + dot(mounting, mounting) / 12) / 2;
    const double scale = 1 / sqrt(1 + square(half) * dot(mounting, mounting));
    double turn[4] = {scale};
    for (int i = 0; i < 3; i++) turn[1 + i] = scale * half * mounting[i];
    multiply(attitude, turn, out);
}

#endif
