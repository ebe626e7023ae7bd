$sheet
#include "$header"

$definitions
enum { READINGS = ${NAME}_READINGS };

static const int sensors[READINGS + 1] = $sensors;
static const real first_gain[MODES][READINGS + 1] = $first_gain;
static const real gain[MODES][READINGS + 1] = $gain;

void ${name}_init(${name}_state *state, const ${name}_real *inputs)
{
    start(state, inputs);
}

void ${name}_step(${name}_state *state, const ${name}_real *inputs, ${name}_real dt)
{
    advance(state, inputs, dt);
}

void ${name}_update(${name}_state *state, const ${name}_real *readings)
{
    const real (*gains)[READINGS + 1] = state->updated ? gain : first_gain;
    real misses[READINGS + 1];
    for (int j = 0; j < READINGS; j++) {
        const int is_read = readings[j] == readings[j]; /* NaN equals nothing */
        misses[j] = is_read ? readings[j] - state->outputs[sensors[j]] : 0;
        state->updated |= is_read;
    }
    for (int i = 0; i < MODES; i++) {
        real change = 0;
        for (int j = 0; j < READINGS; j++) change += gains[i][j] * misses[j];
        add_to_mode(state, i, change);
    }
    read_out(state);
}
