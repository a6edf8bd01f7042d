/* The register map over a device. No request may span two blocks. */
#include "vh_firmware.h"

#define HOLDS(block, address, count) \
    ((address) - (block##_ADDRESS) < (block##_COUNT) && \
     (address) - (block##_ADDRESS) + (count) <= (block##_COUNT))

typedef union {
    float value;
    uint32_t bits;
} float_bits;

float vh_float_from_bits(uint32_t bits)
{
    float_bits both;

    both.bits = bits;
    return both.value;
}

static void put_long(uint16_t *words, uint32_t value)
{
    words[0] = (uint16_t)(value >> 16);
    words[1] = (uint16_t)value;
}

static void put_float(uint16_t *words, float value)
{
    float_bits both;

    both.value = value;
    put_long(words, both.bits);
}

static float get_float(const uint16_t *words)
{
    return vh_float_from_bits((uint32_t)words[0] << 16 | words[1]);
}

static void fill_identity(uint16_t *map, const vh_board *board)
{
    map[VH_REG_MAGIC] = VH_MAGIC;
    map[VH_REG_MAP_VERSION] = VH_MAP_VERSION;
    map[VH_REG_KIND] = (uint16_t)board->kind;
    map[VH_REG_EMULATED] = board->emulated;
    map[VH_REG_FIRMWARE_VERSION] = VH_FIRMWARE_VERSION;
    put_long(&map[VH_REG_SERIAL_NUMBER], board->serial_number);
    map[VH_REG_WATCHDOG_MS] = VH_WATCHDOG_MS;
}

static void fill_limits(uint16_t *map, const vh_limits *limits)
{
    put_float(&map[VH_REG_MIN_PRESSURE_CMH2O], limits->min_pressure_cmh2o);
    put_float(&map[VH_REG_MAX_PRESSURE_CMH2O], limits->max_pressure_cmh2o);
    put_float(&map[VH_REG_MAX_FLOW_ML_S], limits->max_flow_ml_s);
    put_float(&map[VH_REG_STROKE_ML], limits->stroke_ml);
    put_float(&map[VH_REG_HOME_ML], limits->home_ml);
    put_float(&map[VH_REG_MAX_CO2_ML_MIN], limits->max_co2_ml_min);
}

static void fill_control(uint16_t *map, const vh_device *device)
{
    for (unsigned i = 0u; i < VH_CONTROL_COUNT; i++) {
        map[VH_CONTROL_ADDRESS + i] = device->control[i];
    }
}

static void fill_status(uint16_t *map, const vh_device *device)
{
    map[VH_REG_SEQUENCE_ECHO] = device->control[VH_REG_SEQUENCE - VH_CONTROL_ADDRESS];
    map[VH_REG_STATE] = (uint16_t)device->state;
    map[VH_REG_FAULT] = (uint16_t)device->fault;
    map[VH_REG_FLAGS] = device->flags;
    map[VH_REG_SAMPLE_COUNTER] = device->sample_counter;
    put_float(&map[VH_REG_FLOW_ML_S], device->readings.flow_ml_s);
    put_float(&map[VH_REG_PAW_CMH2O], device->readings.paw_cmh2o);
    put_float(&map[VH_REG_POSITION_ML], device->readings.position_ml);
    put_float(&map[VH_REG_CO2_ML_MIN], device->readings.co2_ml_min);
}

vh_exception vh_registers_read(const vh_device *device, unsigned address, unsigned count,
                               uint8_t *bytes)
{
    uint16_t map[VH_REGISTER_COUNT];

    if (HOLDS(VH_STATUS, address, count)) {
        fill_status(map, device);
    } else if (HOLDS(VH_IDENTITY, address, count)) {
        fill_identity(map, device->board);
    } else if (HOLDS(VH_LIMITS, address, count)) {
        fill_limits(map, &device->limits);
    } else if (HOLDS(VH_CONTROL, address, count)) {
        fill_control(map, device);
    } else {
        return VH_ILLEGAL_ADDRESS;
    }
    for (unsigned i = 0u; i < count; i++) {
        bytes[2u * i] = (uint8_t)(map[address + i] >> 8);
        bytes[2u * i + 1u] = (uint8_t)map[address + i];
    }
    return VH_ACCEPTED;
}

static vh_exception write_limits(vh_device *device, const uint16_t *map)
{
    vh_limits limits;

    limits.min_pressure_cmh2o = get_float(&map[VH_REG_MIN_PRESSURE_CMH2O]);
    limits.max_pressure_cmh2o = get_float(&map[VH_REG_MAX_PRESSURE_CMH2O]);
    limits.max_flow_ml_s = get_float(&map[VH_REG_MAX_FLOW_ML_S]);
    limits.stroke_ml = get_float(&map[VH_REG_STROKE_ML]);
    limits.home_ml = get_float(&map[VH_REG_HOME_ML]);
    limits.max_co2_ml_min = get_float(&map[VH_REG_MAX_CO2_ML_MIN]);
    return vh_device_set_limits(device, &limits);
}

vh_exception vh_registers_write(vh_device *device, unsigned address, unsigned count,
                                const uint8_t *bytes, uint32_t now_us)
{
    uint16_t map[VH_REGISTER_COUNT];
    const bool is_limits = address == VH_LIMITS_ADDRESS && count == VH_LIMITS_COUNT;

    if (!is_limits && !HOLDS(VH_CONTROL, address, count)) {
        return VH_ILLEGAL_ADDRESS;
    }
    fill_control(map, device);
    for (unsigned i = 0u; i < count; i++) {
        map[address + i] = (uint16_t)((unsigned)bytes[2u * i] << 8 | bytes[2u * i + 1u]);
    }
    if (is_limits) {
        return write_limits(device, map);
    }
    if (map[VH_REG_COMMAND] > VH_COMMAND_RUN) {
        return VH_ILLEGAL_VALUE;
    }
    for (unsigned i = 0u; i < VH_CONTROL_COUNT; i++) {
        device->control[i] = map[VH_CONTROL_ADDRESS + i];
    }
    if (address <= VH_REG_COMMAND && VH_REG_COMMAND < address + count) {
        const float setpoint = get_float(&map[VH_REG_SETPOINT]);
        vh_device_obey(device, (vh_command)map[VH_REG_COMMAND], setpoint, now_us);
    }
    return VH_ACCEPTED;
}
