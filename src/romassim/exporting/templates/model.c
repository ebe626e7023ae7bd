typedef ${name}_real real;
enum { MODES = ${NAME}_MODES, INPUTS = ${NAME}_INPUTS, OUTPUTS = ${NAME}_OUTPUTS };

/* z' = rates z + turns z[partners] + B u, and y = C z + D u. The last input is the constant 1. */
static const real rates[MODES] = $rates;
static const real turns[MODES] = $turns;
static const int partners[MODES] = $partners;
static const real B[MODES][INPUTS + 1] = $B;
static const real C[OUTPUTS][MODES] = $C;
static const real D[OUTPUTS][INPUTS + 1] = $D;
static const char is_held[INPUTS + 1] = $is_held;

static void read_out(${name}_state *state)
{
    for (int i = 0; i < OUTPUTS; i++) {
        real sum = 0;
        for (int j = 0; j < MODES; j++) sum += C[i][j] * state->modes[j];
        for (int j = 0; j <= INPUTS; j++) sum += D[i][j] * state->inputs[j];
        state->outputs[i] = sum;
    }
}

/* A slow mode changes by less than its last digit in a short step, so the sum is compensated. */
static void add_to_mode(${name}_state *state, int mode, real change)
{
    const real owed = change + state->lost[mode];
    const volatile real sum = state->modes[mode] + owed;
    state->lost[mode] = owed - (sum - state->modes[mode]);
    state->modes[mode] = sum;
}

/* phi1 = (exp(z) - 1) / z and phi2 = (phi1 - 1) / z for z = a + ib, each as its real and its imaginary part.
   Their series converge quickly for a small z, and each has a formula for twice the argument. */
static void find_phi(real a, real b, real phi[4])
{
    int halvings = 0;
    real re1, im1, re2 = 1, im2 = 0, next;
    for (; 16 * (a * a + b * b) > 1 && halvings < 200; halvings++) {
        a /= 2;
        b /= 2;
    }
    for (int k = 13; k > 2; k--) {
        next = 1 + (a * re2 - b * im2) / (real)k;
        im2 = (a * im2 + b * re2) / (real)k;
        re2 = next;
    }
    re2 /= 2;
    im2 /= 2;
    re1 = 1 + a * re2 - b * im2;
    im1 = a * im2 + b * re2;
    for (; halvings > 0; halvings--, a *= 2, b *= 2) {
        const real re = 1 + (a * re1 - b * im1) / 2, im = (a * im1 + b * re1) / 2;
        re2 = (re1 * re1 - im1 * im1 + 2 * re2) / 4;
        im2 = (re1 * im1 + im2) / 2;
        next = re1 * re - im1 * im;
        im1 = re1 * im + im1 * re;
        re1 = next;
    }
    phi[0] = re1;
    phi[1] = im1;
    phi[2] = re2;
    phi[3] = im2;
}

static void set_inputs(${name}_state *state, const real *inputs)
{
    for (int j = 0; j < INPUTS; j++) state->inputs[j] = inputs[j];
    state->inputs[INPUTS] = 1;
    read_out(state);
}

static void start(${name}_state *state, const real *inputs)
{
    for (int i = 0; i < MODES; i++) state->modes[i] = state->lost[i] = 0;
    state->phi_dt = -1;
    state->updated = 0;
    set_inputs(state, inputs);
}

/* It is exact for inputs that are straight or held within the step, however long that is. */
static void advance(${name}_state *state, const real *inputs, real dt)
{
    real slope[MODES], bend[MODES], change[INPUTS + 1] = {0};
    if (dt != state->phi_dt) {
        for (int i = 0; i < MODES; i++) find_phi(rates[i] * dt, turns[i] * dt, state->phi[i]);
        state->phi_dt = dt;
    }
    for (int j = 0; j < INPUTS; j++) change[j] = is_held[j] ? 0 : inputs[j] - state->inputs[j];
    for (int i = 0; i < MODES; i++) {
        slope[i] = rates[i] * state->modes[i] + turns[i] * state->modes[partners[i]];
        bend[i] = 0;
        for (int j = 0; j <= INPUTS; j++) {
            slope[i] += B[i][j] * state->inputs[j];
            bend[i] += B[i][j] * change[j];
        }
    }
    for (int i = 0; i < MODES; i++) {
        const real *phi = state->phi[i];
        const int other = partners[i];
        add_to_mode(state, i, dt * (phi[0] * slope[i] + phi[1] * slope[other] + phi[2] * bend[i] + phi[3] * bend[other]));
    }
    set_inputs(state, inputs);
}
