/* The lung law. hil_models/equipment/lung_law.py is the same in Python, and gives the reasons.
 *
 * Whatever depends on the tuning alone is worked out once, as a small processor divides slowly.
 */
#include "vh_firmware.h"

#define STEP_S 0.001f
#define HORIZON_S 0.003f
#define PRESSURE_GAIN 0.7f
#define DRIFT_GAIN 0.35f
#define GAS_SHARE 0.5f
#define MOST_CANCELLED_SHARE 0.5f
#define TREND_GAIN 0.3f
#define EDGE_LEAD 2.5f
#define EDGE_NOISE_CMH2O_S 25.0f
#define LEAST_LEADING_S 0.025f
#define LONGEST_SLOPE_S 0.06f

static float clamp(float value, float most)
{
    return value < -most ? -most : value > most ? most : value;
}

void vh_law_begin(vh_law *law, const vh_tuning *tuning, const vh_board *board, float max_flow_ml_s)
{
    const float approach = STEP_S / (tuning->lag_s + STEP_S / 2.0f);

    law->give = tuning->gas_ml_cmh2o > 0.0f ? GAS_SHARE / tuning->gas_ml_cmh2o : 0.0f;
    law->gas_ml_cmh2o = tuning->gas_ml_cmh2o;
    law->approach = approach < 1.0f ? approach : 1.0f;
    law->lead = 1.0f / law->approach;
    law->most_change_ml_s = board->max_acceleration_ml_s2 * STEP_S;
    law->max_flow_ml_s = max_flow_ml_s;
    law->delay_steps = board->delay_ms < VH_MOST_DELAY_MS ? board->delay_ms : VH_MOST_DELAY_MS;
    law->running = false;
}

static void observe(vh_law *law, float paw, float flow)
{
    float expected;

    if (!law->running) {
        law->running = true;
        law->paw_cmh2o = paw;
        law->drift_cmh2o_s = law->give * flow;
        law->trend_cmh2o_s = 0.0f;
        law->last_ml_s = flow;
        for (unsigned i = 0u; i < VH_MOST_DELAY_MS; i++) {
            law->sent_ml_s[i] = flow;
        }
    }
    expected = law->paw_cmh2o +
               STEP_S * (law->drift_cmh2o_s - law->give * (flow + law->last_ml_s) * 0.5f);
    law->drift_cmh2o_s += DRIFT_GAIN / STEP_S * (paw - expected);
    law->paw_cmh2o = expected + PRESSURE_GAIN * (paw - expected);
    law->last_ml_s = flow;
}

float vh_law_step(vh_law *law, const vh_readings *readings, uint16_t clock_ms)
{
    const vh_terms *terms = &law->terms;
    const int since_ms = (int)((clock_ms - terms->at_ms + 0x8000u) & 0xFFFFu) - 0x8000;
    const float ahead_s = (float)(since_ms + (int)law->delay_steps) * STEP_S + HORIZON_S;
    const float filling = (terms->elastance_cmh2o_ml + law->give) * (HORIZON_S / 2.0f);
    float flow = readings->flow_ml_s, position = readings->position_ml;
    float paw, rising, edge, cylinder, cancelled, compressing, density, port;
    float still, turbulent, push, r, lead, coming, change, command;

    observe(law, readings->paw_cmh2o, flow);
    paw = law->paw_cmh2o;
    rising = law->drift_cmh2o_s - law->give * flow;
    edge = rising - law->trend_cmh2o_s;
    law->trend_cmh2o_s += TREND_GAIN * edge;
    for (unsigned i = law->delay_steps; i-- > 0u;) {
        float moved_ml;

        change = clamp((law->sent_ml_s[i] - flow) * law->approach, law->most_change_ml_s);
        moved_ml = (flow + change * 0.5f) * STEP_S;
        flow += change;
        position += moved_ml;
        paw += law->drift_cmh2o_s * STEP_S - law->give * moved_ml;
    }

    cylinder = (law->cylinder.residual_ml + position) * law->cylinder.compression_per_cmh2o;
    cancelled = clamp(cylinder, MOST_CANCELLED_SHARE * law->gas_ml_cmh2o);
    compressing = cancelled * rising;
    density = 1.0f + paw * law->cylinder.compression_per_cmh2o;
    position += cylinder * paw;
    port = flow * density + compressing;

    still = terms->still_cmh2o + terms->slope_cmh2o_s * clamp(ahead_s, LONGEST_SLOPE_S) +
            terms->elastance_cmh2o_ml * position;
    turbulent = terms->k2_cmh2o_s2_l2 * 1e-6f * (port < 0.0f ? -port : port);
    push = paw + law->drift_cmh2o_s * HORIZON_S - still + turbulent * port - filling * flow;
    r = 1e-3f * (push > 0.0f ? terms->r_in_cmh2o_s_l : terms->r_out_cmh2o_s_l);
    r += 2.0f * turbulent + filling;
    law->wanted_ml_s = clamp((push - r * compressing) / (r * density), law->max_flow_ml_s);

    lead = r * law->gas_ml_cmh2o > LEAST_LEADING_S ? EDGE_LEAD : 0.0f;
    coming = cancelled * lead * (edge - clamp(edge, EDGE_NOISE_CMH2O_S));
    change = clamp((law->wanted_ml_s - coming - flow) * (STEP_S / HORIZON_S), law->most_change_ml_s);
    command = clamp(flow + change * law->lead, law->max_flow_ml_s);
    for (unsigned i = VH_MOST_DELAY_MS - 1u; i > 0u; i--) {
        law->sent_ml_s[i] = law->sent_ml_s[i - 1u];
    }
    law->sent_ml_s[0] = command;
    return command;
}
