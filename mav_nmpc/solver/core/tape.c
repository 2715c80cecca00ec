/* Runs a formula on a batch of points, so that decoding an instruction is paid once for all. */

enum { BATCH = NMPC_BATCH };
typedef double batch_row[BATCH];

/* In the order of tape.py. */
/* clang-format off */
enum opcode {
    OP_PARAMETER, OP_COPY, OP_ADD, OP_SUB, OP_MUL, OP_DIV, OP_NEG, OP_SQ, OP_TWICE, OP_INV,
    OP_SQRT, OP_FABS, OP_FMIN, OP_FMAX, OP_COPYSIGN, OP_SIGN, OP_LT, OP_LE, OP_EQ, OP_NE, OP_NOT,
    OP_AND, OP_OR, OP_IF_ELSE_ZERO, OP_SIN, OP_COS, OP_TAN, OP_ASIN, OP_ACOS, OP_ATAN, OP_SINH,
    OP_COSH, OP_TANH, OP_EXP, OP_LOG, OP_POW, OP_ATAN2
};
/* clang-format on */

/* An operand is a row of one of these areas, so inputs, outputs and constants are never copied. */
enum area { REGISTERS, INPUTS, OUTPUTS, CONSTANTS, AREAS };

#define A AT(left + k)
#define B AT(right + k)
#define ON_VECTORS(opcode, value)                                                                  \
    case opcode:                                                                                   \
        UNROLLED                                                                                   \
        EACH_VEC(k, width) AT(target + k) = (value);                                               \
        break
#define ON_SCALARS(opcode, value)                                                                  \
    case opcode:                                                                                   \
        for (int k = 0; k < width; k++) target[k] = (value);                                       \
        break

INLINE void run_tape_at(const nmpc_tape *tape, batch_row *inputs, const double *parameters,
                        batch_row *outputs, int first, const int width, double *registers)
{
    const vec one = splat(1.0);
    double *const starts[AREAS] = {registers, inputs[0] + first, outputs[0] + first,
                                   (double *)tape->constants};
    const int spacings[AREAS] = {width, BATCH, BATCH, BATCH};
#define ROW_OF(operand)                                                                            \
    (starts[(operand) % AREAS] + spacings[(operand) % AREAS] * ((operand) / AREAS))
    for (int i = 0; i < tape->length; i++) {
        const unsigned *row = (const unsigned *)tape->instructions + 4 * i;
        double *target = ROW_OF(row[1]);
        const double *left = ROW_OF(row[2]), *right = ROW_OF(row[3]);
        switch ((enum opcode)row[0]) {
            ON_VECTORS(OP_PARAMETER, splat(parameters[row[2] / AREAS]));
            ON_VECTORS(OP_COPY, A);
            ON_VECTORS(OP_ADD, A + B);
            ON_VECTORS(OP_SUB, A - B);
            ON_VECTORS(OP_MUL, A * B);
            ON_VECTORS(OP_DIV, A / B);
            ON_VECTORS(OP_NEG, -A);
            ON_VECTORS(OP_SQ, A * A);
            ON_VECTORS(OP_TWICE, A + A);
            ON_VECTORS(OP_INV, 1.0 / A);
            ON_VECTORS(OP_SQRT, vec_sqrt(A));
            ON_VECTORS(OP_FABS, vec_abs(A));
            ON_VECTORS(OP_FMIN, vec_min(A, B));
            ON_VECTORS(OP_FMAX, vec_max(A, B));
            ON_VECTORS(OP_COPYSIGN, vec_copysign(A, B));
            ON_VECTORS(OP_SIGN, where(A != 0.0, vec_copysign(one, A)));
            ON_VECTORS(OP_LT, where(A < B, one));
            ON_VECTORS(OP_LE, where(A <= B, one));
            ON_VECTORS(OP_EQ, where(A == B, one));
            ON_VECTORS(OP_NE, where(A != B, one));
            ON_VECTORS(OP_NOT, where(A == 0.0, one));
            ON_VECTORS(OP_AND, where((A != 0.0) & (B != 0.0), one));
            ON_VECTORS(OP_OR, where((A != 0.0) | (B != 0.0), one));
            ON_VECTORS(OP_IF_ELSE_ZERO, where(A != 0.0, B));
            ON_VECTORS(OP_SIN, vec_sin(A));
            ON_VECTORS(OP_COS, vec_cos(A));
            ON_SCALARS(OP_TAN, tan(left[k]));
            ON_SCALARS(OP_ASIN, asin(left[k]));
            ON_SCALARS(OP_ACOS, acos(left[k]));
            ON_SCALARS(OP_ATAN, atan(left[k]));
            ON_SCALARS(OP_SINH, sinh(left[k]));
            ON_SCALARS(OP_COSH, cosh(left[k]));
            ON_SCALARS(OP_TANH, tanh(left[k]));
            ON_SCALARS(OP_EXP, exp(left[k]));
            ON_SCALARS(OP_LOG, log(left[k]));
            ON_SCALARS(OP_POW, pow(left[k], right[k]));
            ON_SCALARS(OP_ATAN2, atan2(left[k], right[k]));
        }
    }
}

#undef A
#undef B

/* `inputs` are x, y, z and t; `count` is a multiple of BLOCK. */
static void run_tape(const nmpc_tape *tape, batch_row *inputs, const double *parameters,
                     batch_row *outputs, int count)
{
    enum { ROOM = NMPC_MAX_REGISTERS * BLOCK };
    double registers[ROOM] ALIGNED;
    int done = 0;
    if (count == BATCH && tape->registers * BATCH <= ROOM) {
        run_tape_at(tape, inputs, parameters, outputs, 0, BATCH, registers);
        return;
    }
    for (; done + 2 * BLOCK <= count && tape->registers * 2 * BLOCK <= ROOM; done += 2 * BLOCK)
        run_tape_at(tape, inputs, parameters, outputs, done, 2 * BLOCK, registers);
    for (; done < count; done += BLOCK)
        run_tape_at(tape, inputs, parameters, outputs, done, BLOCK, registers);
}
