"""The image that is flashed to a NUCLEO-F446RE, run instruction by instruction in Unicorn.

Unicorn is only the processor. The peripherals are ours, after ST's reference manual, and each does
nothing unless its clock, its pins and its mode have been set. The piston is the bench's, or one
whose wires a test can cut.
"""

import subprocess

from unicorn import UC_ARCH_ARM, UC_HOOK_CODE, UC_MODE_MCLASS, UC_MODE_THUMB, Uc, arm_const

from tests.support.firmware import build, require

FLASH, RAM = 0x0800_0000, 0x2000_0000
TIM2, TIM5, IWDG, SPI2, USART2 = 0x4000_0000, 0x4000_0C00, 0x4000_3000, 0x4000_3800, 0x4000_4400
TIM1, GPIOA, GPIOB, GPIOC = 0x4001_0000, 0x4002_0000, 0x4002_0400, 0x4002_0800
RCC, FLASH_ACR, DMA1, CPACR = 0x4002_3800, 0x4002_3C00, 0x4002_6000, 0xE000_ED88
ADC1, ADC_CCR = 0x4001_2000, 0x4001_2304
RECEIVING, SENDING = DMA1 + 0x88, DMA1 + 0xA0
CLOCKS = {
    GPIOA: (0x30, 0), GPIOB: (0x30, 1), GPIOC: (0x30, 2), DMA1: (0x30, 21), TIM2: (0x40, 0),
    TIM5: (0x40, 3), SPI2: (0x40, 14), USART2: (0x40, 17), TIM1: (0x44, 0),
    ADC1: (0x44, 8),
}  # fmt: skip
"""The bit of the clock controller that each peripheral needs."""

BAUD = 460_800
ML_PER_STEP, ML_PER_COUNT = 201.06 / 10_000, 201.06 / 100_000
EMPTY_ML, FULL_ML = 10.0, 3030.0
"""Where the two switches are, in the simulated piston's own stroke."""
POLL_S = 0.0005
SHORTED, CLOSED, OPEN = 0.02, 0.5, 1.0
"""A contact's share of the supply, between two equal resistors."""


class BenchPiston:
    """The simulated bench's piston behind a servo drive, which makes up any steps that it lags."""

    sensor_word, stop_pressed, says_enabled = None, False, False

    def __init__(self, plant):
        self._plant, self._state_now = plant, plant._bench.state_now
        self._target_ml = float(self._state_now()["position_ml"])
        self.sense()

    def sense(self):
        sample = self._plant.measure()
        self.paw_cmh2o, self._position_ml = sample["paw_cmh2o"], sample["position_ml"]

    def count(self):
        return round(self._position_ml / ML_PER_COUNT)

    def contacts(self):
        ends = self._position_ml < EMPTY_ML, self._position_ml > FULL_ML
        return [OPEN if each else CLOSED for each in (*ends, False, self.stop_pressed)]

    def move(self, steps, enabled):
        state, self.says_enabled = self._state_now(), enabled
        coasting_to_ml = state["position_ml"] + state["piston_lag_s"] * state["piston_ml_s"]
        moved_ml = steps * enabled * ML_PER_STEP
        state["piston_command_ml_s"] = moved_ml / 0.001 + (self._target_ml - coasting_to_ml) / 0.05
        self._target_ml = self._target_ml + moved_ml if enabled else coasting_to_ml


class WiredPiston:
    """A piston in mm, with hard stops 3 mm beyond its switches. `faults` names what is wrong."""

    paw_cmh2o, _forwards, _enabled_ms = 0.0, False, 0
    HARD_STOPS_MM = (-3.0, 154.0)

    def __init__(self, position_mm, *faults):
        self.position_mm = self._target_mm = self._counted_mm = position_mm
        self.faults, self.enabled, self.speed_mm_s = set(faults), False, 0.0
        self.hit_hard_stop_mm_s = 0.0
        self._pressed, self._bouncing_ms = (position_mm < 0, position_mm > 151), 0

    def sense(self):
        """Each switch lets go 0.3 mm after it was pressed, and bounces for 4 ms."""
        empty, full = self._pressed
        pressed = (self.position_mm < 0.3 * empty, self.position_mm > 151 - 0.3 * full)
        if pressed != self._pressed:
            self._before, self._pressed, self._bouncing_ms = self._pressed, pressed, 5
        self._bouncing_ms = max(self._bouncing_ms - 1, 0)

    @property
    def sensor_word(self):
        words = {"sensor high": 0xFFFF, "sensor low": 0, "sensor stale": 0xA000}
        words["sensor diagnostic"] = 0xE000
        return next((word for fault, word in words.items() if fault in self.faults), None)

    def count(self):
        return round(10_000 * self._counted_mm)

    def contacts(self):
        ends = self._before if self._bouncing_ms % 2 else self._pressed
        ends = (False, ends[1]) if "empty out of reach" in self.faults else ends
        ends = ends[::-1] if "switches swapped" in self.faults else ends
        pressed = "stop pressed" in self.faults
        drive = (pressed or "drive alarm" in self.faults, pressed)
        true = (*ends, *(drive[::-1] if "ready and stop swapped" in self.faults else drive))
        return [
            SHORTED
            if f"{wire} shorted" in self.faults
            else OPEN
            if is_open or f"{wire} cut" in self.faults
            else CLOSED
            for wire, is_open in zip(("empty", "full", "ready", "stop"), true, strict=True)
        ]

    @property
    def says_enabled(self):
        return "enabled shorted" in self.faults or (
            self.enabled and "enabled cut" not in self.faults
        )

    def move(self, steps, enabled):
        """The drive takes 40 ms to switch on."""
        faults, before_mm = self.faults, self.position_mm
        stopped = faults & {"enable cut", "stop pressed", "drive alarm"}
        self._enabled_ms = (self._enabled_ms + 1) * (enabled and not stopped)
        self.enabled = enabled = self._enabled_ms > 40 or ("enable high" in faults and not stopped)
        if "direction low" in faults or "direction high" in faults:
            steps = abs(steps) if "direction high" in faults else -abs(steps)
        if "step and direction swapped" in faults:  # Only a rising direction line is a step.
            steps, self._forwards = -int(steps > 0 and not self._forwards), steps > 0
        steps = steps * ("step cut" not in faults) + 20 * ("step noise" in faults)
        # A reversed motor's own encoder turns with it, and so still agrees with the steps.
        sense = -1 if "motor reversed" in faults else 1
        self._target_mm += sense * steps / 1000 * (-1 if "direction swapped" in faults else 1)
        if not enabled:
            self._target_mm = before_mm
        if "jam" not in faults:
            free_mm = before_mm + (self._target_mm - before_mm) / 10
            self.position_mm = min(max(free_mm, self.HARD_STOPS_MM[0]), self.HARD_STOPS_MM[1])
            if self.position_mm != free_mm:
                self.hit_hard_stop_mm_s = self.hit_hard_stop_mm_s or abs(self.speed_mm_s)
        self.speed_mm_s = 1000 * (self.position_mm - before_mm)
        gains = {"encoder cut": 0, "stop pressed": 0, "encoder swapped": -1, "encoder scale": 0.5}
        gain = next((gain for fault, gain in gains.items() if fault in faults), 1)
        self._counted_mm += sense * gain * (self.position_mm - before_mm)


class Nucleo:
    """Takes an emulator's place. Its main loop makes one turn every `poll_s`."""

    def __init__(self, piston, *settings, poll_s=POLL_S):
        require("make", "arm-none-eabi-gcc")
        folder = build("nucleo", *settings)
        listing = ["arm-none-eabi-nm", "--print-size", folder / "nucleo-f446re.elf"]
        rows = map(str.split, subprocess.check_output(listing, text=True).splitlines())
        self._spans = {row[3]: (int(row[0], 16), int(row[1], 16)) for row in rows if len(row) == 4}
        self.piston, self._poll_s, self._registers = piston, poll_s, {}
        self.due_s, self._now_us, self._sent = 0.0, 0, b""
        self._steps = self._burst_ends_us = self.fastest_hz = 0

        self._cpu = cpu = Uc(UC_ARCH_ARM, UC_MODE_THUMB | UC_MODE_MCLASS)
        cpu.ctl_set_cpu_model(arm_const.UC_CPU_ARM_CORTEX_M4)
        image = (folder / "nucleo-f446re.bin").read_bytes()
        cpu.mem_map(FLASH, 512 * 1024)
        cpu.mem_write(FLASH, image)
        cpu.mem_map(RAM, 128 * 1024)
        cpu.mem_write(RAM, b"\xa5" * 128 * 1024)  # RAM does not wake up zeroed.
        for base, size in ((0x4000_0000, 0x30000), (0xE000_E000, 0x1000)):
            cpu.mmio_map(base, size, self._read, base, self._write, base)
        self._loop = self._spans["vh_poll"][0]
        cpu.hook_add(UC_HOOK_CODE, self._at_top_of_loop, begin=self._loop, end=self._loop)
        cpu.reg_write(arm_const.UC_ARM_REG_SP, int.from_bytes(image[:4], "little"))
        self._resuming = False
        cpu.emu_start(int.from_bytes(image[4:8], "little"), 0)
        self._check_set_up()

    def _at_top_of_loop(self, cpu, *_):
        if not self._resuming:
            cpu.emu_stop()
        self._resuming = False

    def _bits(self, address, low, width=1):
        return self._registers.get(address, 0) >> low & (1 << width) - 1

    def _function(self, port, pin):
        """The peripheral that a pin is given to, by its number in the data sheet."""
        given = self._bits(port, 2 * pin, 2) == 2
        return self._bits(port + 0x20 + 4 * (pin // 8), 4 * (pin % 8), 4) if given else None

    def _output(self, pin):
        return self._bits(GPIOC, 2 * pin, 2) == 1 and self._bits(GPIOC + 0x14, pin)

    def _check_set_up(self):
        bits = self._bits
        assert bits(CPACR, 20, 4) == 15, "the floating-point unit is off"
        assert bits(RCC + 8, 0, 2) == 2 and bits(RCC + 4, 22), "not on the PLL and the 8 MHz clock"
        hz = 8e6 / bits(RCC + 4, 0, 6) * bits(RCC + 4, 6, 9) / (2 + 2 * bits(RCC + 4, 16, 2))
        apb1_hz, apb2_hz = (hz / 2 ** max(bits(RCC + 8, low, 3) - 3, 0) for low in (10, 13))
        assert hz <= min(168e6, 30e6 * (1 + bits(FLASH_ACR, 0, 4))) and apb1_hz <= 45e6
        self._tim1_hz = 2 * apb2_hz / (1 + bits(TIM1 + 0x28, 0, 16))
        assert 2 * apb1_hz / (1 + bits(TIM2 + 0x28, 0, 16)) == 1e6 and bits(TIM2, 0)
        assert bits(TIM5 + 8, 0, 3) == 3 and bits(TIM5, 0), "the encoder is not counted"
        assert apb1_hz / 2 ** (1 + bits(SPI2, 3, 3)) <= 800e3, "too fast for the sensor"
        assert abs(apb1_hz / bits(USART2 + 8, 0, 16) / BAUD - 1) < 0.01
        assert bits(USART2 + 0xC, 0, 14) == 0x200C and bits(USART2 + 0x14, 6, 2) == 3
        pins = [
            (GPIOA, 0),
            (GPIOA, 1),
            (GPIOA, 2),
            (GPIOA, 3),
            (GPIOA, 8),
            (GPIOB, 13),
            (GPIOB, 14),
        ]
        assert [self._function(*pin) for pin in pins] == [2, 2, 7, 7, 1, 5, 5]
        assert bits(GPIOC, 0, 10) == 0xFF and bits(GPIOC + 0xC, 0, 10) == 0x100, (
            "the contacts' pins"
        )
        assert apb2_hz / (2 + 2 * bits(ADC_CCR, 16, 2)) <= 36e6, "too fast for the converter"
        self._ring_size = bits(RECEIVING + 4, 0, 16)

    def _read(self, cpu, offset, size, base):
        address = base + offset
        value = self._registers.get(address, 0)
        if address == TIM2 + 0x24:
            self._now_us += 1  # So that a short wait ends.
            return self._now_us
        if address == TIM5 + 0x24:
            return self.piston.count() % 2**32
        if address == TIM1:
            return value & ~(self._now_us >= self._burst_ends_us)
        if address == GPIOC + 0x10:
            return (not self.piston.says_enabled) << 4  # An analog pin reads 0.
        if address == RCC:  # Each oscillator is ready as soon as it is on.
            return value | (value & 0x0101_0000) << 1
        if address == RCC + 8:
            return value | (value & 3) << 2
        return value

    def _write(self, cpu, offset, size, value, base):
        address, registers = base + offset, self._registers
        if (gate := CLOCKS.get(address & ~0x3FF)) and not self._bits(RCC + gate[0], gate[1]):
            return
        registers[address] = value
        if address == GPIOC + 0x18:
            registers[GPIOC + 0x14] = (
                registers.get(GPIOC + 0x14, 0) & ~(value >> 16) | value & 0xFFFF
            )
        elif address == SPI2 + 0xC and self._bits(SPI2, 6) and self._bits(SPI2, 11):
            registers[address], registers[SPI2 + 8] = self._pressure_word(), 1
        elif address == ADC1 + 8 and value & 1 and value >> 22 & 1:
            self._convert()
        elif address == TIM1 and value & 1:
            self._burst()
        elif address == SENDING and value & 1:
            assert value == 4 << 25 | 0x441 and registers[SENDING + 8] == USART2 + 4
            self._sent += cpu.mem_read(registers[SENDING + 0xC], registers[SENDING + 4])
            registers[address] &= ~1

    def _convert(self):
        """The injected sequence. PC0 to PC3 are channels 10 to 13."""
        assert self._bits(ADC1 + 4, 8) and self._bits(ADC1 + 0x38, 20, 2) == 3
        levels = dict(enumerate(self.piston.contacts(), 10))
        for rank in range(4):
            level = levels[self._bits(ADC1 + 0x38, 5 * rank, 5)]
            self._registers[ADC1 + 0x3C + 4 * rank] = round(4095 * level)
        self._registers[ADC1] = 0b1110

    def _pressure_word(self):
        if self._output(8):
            return 0xFFFF
        count = round(8192 + self.piston.paw_cmh2o / 1.01972 * 13107.2 / 200)
        word = self.piston.sensor_word
        return min(max(count, 1), 0x3FFF) if word is None else word

    def _burst(self):
        bits = self._bits
        count, period = 1 + bits(TIM1 + 0x30, 0, 8), 1 + bits(TIM1 + 0x2C, 0, 16)
        assert bits(TIM1, 3), "the steps would never end"
        assert (
            min(high := period - bits(TIM1 + 0x34, 0, 16), period - high) / self._tim1_hz > 1.5e-6
        )
        self.fastest_hz = max(self.fastest_hz, self._tim1_hz / period)
        self._burst_ends_us = self._now_us + 1e6 * count * period / self._tim1_hz
        if bits(TIM1 + 0x18, 4, 3) == 7 and bits(TIM1 + 0x20, 0) and bits(TIM1 + 0x44, 15):
            self._steps += count if self._output(7) else -count

    def receive(self, data, now_s, client=0):
        registers = self._registers
        assert registers[RECEIVING] == 4 << 25 | 0x501 and registers[RECEIVING + 8] == USART2 + 4
        for byte in data:
            left = registers[RECEIVING + 4]
            self._cpu.mem_write(registers[RECEIVING + 0xC] + self._ring_size - left, bytes([byte]))
            registers[RECEIVING + 4] = left - 1 or self._ring_size
        return b""

    def advance(self, now_s):
        turn = round(now_s / self._poll_s)
        # Ahead of the firmware's first look at its clock, so that it steps on whole milliseconds.
        self.due_s, self._now_us = (turn + 1) * self._poll_s, round(turn * self._poll_s * 1e6) + 10
        self.piston.sense()
        self._resuming = True
        self._registers[IWDG] = 0
        self._cpu.emu_start(self._loop | 1, 0)
        assert self._registers[IWDG] == 0xAAAA, "the chip's watchdog was not fed"
        if turn % round(0.001 / self._poll_s) == 0:
            self.piston.move(self._steps, enabled=bool(self._output(6)))
            self._steps = 0
        sent, self._sent = self._sent, b""
        return sent

    def count_instructions(self):
        """From now on, list what each turn of the loop runs: (in the law, in all)."""
        start, size = self._spans["vh_law_step"]
        turns = []

        def count(cpu, address, *_):
            if address == self._loop:
                turns.append([0, 0])
            turns[-1][0] += start <= address < start + size
            turns[-1][1] += 1

        self._cpu.hook_add(UC_HOOK_CODE, count)
        self._cpu.ctl_flush_tb()
        return turns
