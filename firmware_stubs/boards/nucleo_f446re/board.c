/* A piston on ST's NUCLEO-F446RE. docs/how-to/piston.md has the parts and the wiring.
 *
 * A servo drive takes step and direction, and gives its encoder back. Steps go out in one counted
 * burst for each millisecond, so they cease by themselves if this program ever does.
 */
#include "axis.h"
#include "stm32f446.h"
#include "vh_firmware.h"

/* Your piston: a 160 mm bore on a screw of 10 mm lead, and the drive's two settings. Every limit
 * follows from these. Give each piston its own serial number, as a calibration is tied to it. */
#ifndef ML_PER_TURN
#define ML_PER_TURN 201.06f
#endif
#define MM_PER_TURN 10.0f
#define STROKE_MM 150.0f
#define STEPS_PER_TURN 10000.0f
#define COUNTS_PER_TURN 100000.0f
#define SERIAL_NUMBER 1u
#define REST_TO_FULL_SPEED_S 0.04f

#define BURST_TICKS 37800u /* 0.9 ms at 42 MHz, which leaves room for a late start. */
#define MOST_STEPS 225     /* In a burst, that is the drive's 250 kHz. */
#define ML_PER_MM (ML_PER_TURN / MM_PER_TURN)
#define MAX_FLOW_ML_S (1000.0f * (float)(MOST_STEPS - 1) * ML_PER_TURN / STEPS_PER_TURN)

/* Honeywell HSCDRRV100MDSA3: -100 to 100 mbar over 10 to 90 % of 14 bits. */
#define ZERO_COUNT 8192.0f
#define CMH2O_PER_COUNT (200.0f * 1.01972f / 13107.2f)
#define MOST_STALE_READINGS 3u

static vh_fault name_fault(void);

static const vh_board board = {
    .kind = VH_KIND_FLOW_GENERATOR,
    .unit_id = 1u,
    .baud = 460800u,
    .serial_number = SERIAL_NUMBER,
    .min_pressure_cmh2o = -95.0f,
    .max_pressure_cmh2o = 95.0f,
    .max_flow_ml_s = MAX_FLOW_ML_S,
    .stroke_ml = STROKE_MM * ML_PER_MM,
    .max_acceleration_ml_s2 = MAX_FLOW_ML_S / REST_TO_FULL_SPEED_S,
    .delay_ms = 2u,
    .name_fault = name_fault,
};

static const axis_geometry geometry = {
    .steps_per_mm = STEPS_PER_TURN / MM_PER_TURN,
    .counts_per_mm = COUNTS_PER_TURN / MM_PER_TURN,
    .stroke_mm = STROKE_MM,
    .most_steps = MOST_STEPS,
};

/* Port C. The first four are the converter's channels 10 to 13. Each has 2.2 kilohms to the supply,
 * and as much again in series with its contact, so a closed contact reads half of the scale. */
enum { EMPTY_END = 0, FULL_END = 1, DRIVE_READY = 2, STOP_BUTTON = 3, DRIVE_ENABLED = 4 };
enum { FIRST_CHANNEL = 10, SHORTED_BELOW = 1024, OPEN_ABOVE = 3072 };
enum { ENABLE = 6, DIRECTION = 7, SENSOR_SELECT = 8 };
enum { INPUT = 0, OUTPUT = 1, PERIPHERAL = 2, ANALOG = 3 };
enum { RECEIVING = 5, SENDING = 6 }; /* USART2's streams of DMA1, both on channel 4. */
enum { SENSOR_SOUND = 0, SENSOR_STALE = 2 };

#define APB1_HZ 42000000u
#define RING_SIZE 512u

static volatile uint8_t ring[RING_SIZE];
static uint32_t taken;
static axis_state axis = {.geometry = &geometry};
static bool burst_due, sensor_failed;
static uint32_t stale_readings, last_count, last_us;

static void set_pin(uint32_t port, uint32_t pin, uint32_t mode, uint32_t function, bool pull_up)
{
    const uint32_t at = 2u * pin, nibble = 4u * (pin % 8u);

    GPIO_AFR(port, pin) = (GPIO_AFR(port, pin) & ~(15u << nibble)) | function << nibble;
    GPIO_PUPDR(port) = (GPIO_PUPDR(port) & ~(3u << at)) | (uint32_t)pull_up << at;
    GPIO_OSPEEDR(port) |= 1u << at;
    GPIO_MODER(port) = (GPIO_MODER(port) & ~(3u << at)) | mode << at;
}

static void put(uint32_t pin, bool high)
{
    GPIO_BSRR(GPIOC) = BIT(high ? pin : pin + 16u);
}

uint32_t vh_board_micros(void)
{
    return TIM_CNT(TIM2);
}

bool vh_board_receive(uint8_t *byte)
{
    if (taken == (RING_SIZE - DMA1_NDTR(RECEIVING)) % RING_SIZE) {
        return false;
    }
    *byte = ring[taken];
    taken = (taken + 1u) % RING_SIZE;
    return true;
}

void vh_board_send(const uint8_t *bytes, size_t count)
{
    DMA1_CR(SENDING) = 0u;
    while ((DMA1_CR(SENDING) & BIT(0)) != 0u) { /* At most one byte's transfer. */
    }
    DMA1_HIFCR = 0x3Du << 16;
    DMA1_PAR(SENDING) = USART2_DR_ADDRESS;
    DMA1_M0AR(SENDING) = (uint32_t)bytes;
    DMA1_NDTR(SENDING) = count;
    __asm__ volatile("dmb" ::: "memory");
    DMA1_CR(SENDING) = 4u << 25 | BIT(10) | BIT(6) | BIT(0);
}

/* Two bits of status and 14 of pressure, in 30 microseconds. */
static uint32_t read_sensor(void)
{
    const uint32_t start_us = vh_board_micros();
    uint32_t word;

    put(SENSOR_SELECT, false);
    while (vh_board_micros() - start_us < 4u) {
    }
    SPI2_DR = 0u;
    while ((SPI2_SR & (BIT(7) | BIT(0))) != BIT(0)) { /* Received, and no longer busy. */
    }
    word = SPI2_DR;
    put(SENSOR_SELECT, true);
    return word;
}

/* A conversion that has not finished counts as a short, so an old value is never believed. */
static axis_contact read_contact(uint32_t pin)
{
    const uint32_t level = (ADC1_SR & ADC_INJECTED_DONE) != 0u ? ADC1_JDR(pin) : 0u;

    return level < SHORTED_BELOW ? AXIS_SHORTED : level > OPEN_ABOVE ? AXIS_OPEN : AXIS_CLOSED;
}

static axis_contacts read_contacts(void)
{
    const axis_contacts contacts = {
        .empty = read_contact(EMPTY_END),
        .full = read_contact(FULL_END),
        .drive_ready = read_contact(DRIVE_READY),
        .stop_button = read_contact(STOP_BUTTON),
        .drive_enabled = (GPIO_IDR(GPIOC) & BIT(DRIVE_ENABLED)) == 0u,
    };

    return contacts;
}

bool vh_board_sense(vh_readings *readings)
{
    const float ml_per_count = ML_PER_TURN / COUNTS_PER_TURN;
    const uint32_t count = TIM_CNT(TIM5), now_us = vh_board_micros();
    uint32_t word;

    /* The contacts take 13 microseconds to convert, which is less than the sensor takes to read. */
    ADC1_SR = 0u;
    ADC1_CR2 = ADC_ON | ADC_START_INJECTED;
    word = read_sensor();
    burst_due = true;
    axis_sense(&axis, count, read_contacts());
    stale_readings = word >> 14 == SENSOR_STALE ? stale_readings + 1u : 0u;
    if (stale_readings != 0u && stale_readings <= MOST_STALE_READINGS) {
        return false;
    }
    /* An absent sensor reads all ones, and a shorted one all zeros. Its own diagnostics set both
     * status bits. */
    sensor_failed = word >> 14 != SENSOR_SOUND || word == 0u;
    readings->paw_cmh2o = sensor_failed ? VH_NO_VALUE : ((float)word - ZERO_COUNT) * CMH2O_PER_COUNT;
    readings->flow_ml_s =
        (float)(int32_t)(count - last_count) * ml_per_count * 1e6f / (float)(now_us - last_us);
    readings->position_ml = axis_position_mm(&axis) * ML_PER_MM;
    last_count = count;
    last_us = now_us;
    return true;
}

void vh_board_drive(float setpoint)
{
    const float most = MAX_FLOW_ML_S;

    axis.speed_mm_s = (setpoint > most ? most : setpoint < -most ? -most : setpoint) / ML_PER_MM;
}

/* A drive that is sound stays enabled, and so holds the piston where it is. */
void vh_board_go_safe(void)
{
    axis_stop(&axis);
}

static vh_fault name_fault(void)
{
    return axis.fault == VH_FAULT_NONE && sensor_failed ? VH_FAULT_PRESSURE_SENSOR : axis.fault;
}

bool vh_board_has_fault(void)
{
    return name_fault() != VH_FAULT_NONE;
}

bool vh_board_find_reference(void)
{
    return axis_find_reference(&axis);
}

static void send_steps(void)
{
    int32_t steps;
    uint32_t count;

    put(ENABLE, axis.enabled);
    if ((TIM_CR1(TIM1) & TIM_RUN) != 0u || (steps = axis_take_steps(&axis)) == 0) {
        return;
    }
    count = (uint32_t)(steps < 0 ? -steps : steps);
    put(DIRECTION, steps > 0);
    TIM_ARR(TIM1) = BURST_TICKS / count - 1u;
    TIM_CCR1(TIM1) = BURST_TICKS / count / 2u; /* Low first, which gives the direction time. */
    TIM_RCR(TIM1) = count - 1u;
    TIM_EGR(TIM1) = TIM_RELOAD;
    TIM_CR1(TIM1) = TIM_ONE_PULSE | TIM_RUN;
}

static void start_contacts(void)
{
    uint32_t sequence = 3u << 20, sampling = 0u; /* Four conversions, each sampled for 56 cycles. */

    for (uint32_t pin = EMPTY_END; pin <= STOP_BUTTON; pin++) {
        set_pin(GPIOC, pin, ANALOG, 0u, false);
        sequence |= (FIRST_CHANNEL + pin) << 5u * pin;
        sampling |= 3u << 3u * pin;
    }
    set_pin(GPIOC, DRIVE_ENABLED, INPUT, 0u, true);
    ADC_CCR = 1u << 16; /* 21 MHz. */
    ADC1_SMPR1 = sampling;
    ADC1_JSQR = sequence;
    ADC1_CR1 = ADC_SCAN;
    ADC1_CR2 = ADC_ON;
}

static void start_timers(void)
{
    TIM_PSC(TIM2) = 2u * APB1_HZ / 1000000u - 1u;
    TIM_EGR(TIM2) = TIM_RELOAD;
    TIM_CR1(TIM2) = TIM_RUN;

    TIM_CCMR1(TIM5) = 0x3131u; /* Both channels are inputs, filtered over 0.1 microseconds. */
    TIM_SMCR(TIM5) = 3u;       /* Count every edge of the encoder. */
    TIM_CR1(TIM5) = TIM_RUN;
    set_pin(GPIOA, 0u, PERIPHERAL, 2u, false);
    set_pin(GPIOA, 1u, PERIPHERAL, 2u, false);

    TIM_PSC(TIM1) = 3u;
    TIM_CCR1(TIM1) = 1u;
    TIM_CCMR1(TIM1) = 7u << 4; /* High from the compare value on, and so low at rest. */
    TIM_CCER(TIM1) = BIT(0);
    TIM_BDTR(TIM1) = BIT(15);
    set_pin(GPIOA, 8u, PERIPHERAL, 1u, false);
}

static void start_lines(void)
{
    /* A master of 16-bit words at 656 kHz. The sensor allows 800. */
    SPI2_CR1 = BIT(11) | BIT(9) | BIT(8) | 5u << 3 | BIT(2);
    SPI2_CR1 |= BIT(6);
    set_pin(GPIOB, 13u, PERIPHERAL, 5u, false);
    set_pin(GPIOB, 14u, PERIPHERAL, 5u, true);

    DMA1_PAR(RECEIVING) = USART2_DR_ADDRESS;
    DMA1_M0AR(RECEIVING) = (uint32_t)ring;
    DMA1_NDTR(RECEIVING) = RING_SIZE;
    DMA1_CR(RECEIVING) = 4u << 25 | BIT(10) | BIT(8) | BIT(0);
    USART2_BRR = (APB1_HZ + board.baud / 2u) / board.baud;
    USART2_CR3 = BIT(7) | BIT(6);
    USART2_CR1 = BIT(13) | BIT(3) | BIT(2);
    set_pin(GPIOA, 2u, PERIPHERAL, 7u, false);
    set_pin(GPIOA, 3u, PERIPHERAL, 7u, true);
}

int main(void)
{
    static vh_firmware firmware;

    RCC_AHB1ENR |= BIT(0) | BIT(1) | BIT(2) | BIT(21);   /* Ports A to C, and DMA1. */
    RCC_APB1ENR |= BIT(0) | BIT(3) | BIT(14) | BIT(17); /* TIM2, TIM5, SPI2 and USART2. */
    RCC_APB2ENR |= BIT(0) | BIT(8);                     /* TIM1 and ADC1. */
    (void)RCC_APB2ENR;                                  /* A clock takes two cycles to start. */
    put(SENSOR_SELECT, true);
    start_contacts();
    for (uint32_t pin = ENABLE; pin <= SENSOR_SELECT; pin++) {
        set_pin(GPIOC, pin, OUTPUT, 0u, false);
    }
    start_timers();
    start_lines();
    IWDG_KR = 0xCCCCu;
    IWDG_KR = 0x5555u;
    IWDG_RLR = 400u; /* 50 ms. */

    vh_start(&firmware, &board);
    for (;;) {
        vh_poll(&firmware);
        if (burst_due) {
            burst_due = false;
            send_steps();
        }
        IWDG_KR = 0xAAAAu;
    }
}
