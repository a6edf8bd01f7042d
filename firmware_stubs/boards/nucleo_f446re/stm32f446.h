/* The few registers of the STM32F446 that this board uses. ST's reference manual is RM0390. */
#ifndef STM32F446_H
#define STM32F446_H

#include <stdint.h>

#define REG(address) (*(volatile uint32_t *)(address))
#define BIT(n) ((uint32_t)1u << (n))

#define CPACR REG(0xE000ED88u)
#define FLASH_ACR REG(0x40023C00u)

#define RCC_CR REG(0x40023800u)
#define RCC_PLLCFGR REG(0x40023804u)
#define RCC_CFGR REG(0x40023808u)
#define RCC_AHB1ENR REG(0x40023830u)
#define RCC_APB1ENR REG(0x40023840u)
#define RCC_APB2ENR REG(0x40023844u)

#define GPIOA 0x40020000u
#define GPIOB 0x40020400u
#define GPIOC 0x40020800u
#define GPIO_MODER(port) REG((port) + 0x00u)
#define GPIO_OSPEEDR(port) REG((port) + 0x08u)
#define GPIO_PUPDR(port) REG((port) + 0x0Cu)
#define GPIO_IDR(port) REG((port) + 0x10u)
#define GPIO_BSRR(port) REG((port) + 0x18u)
#define GPIO_AFR(port, pin) REG((port) + 0x20u + 4u * ((pin) / 8u))

#define TIM1 0x40010000u
#define TIM2 0x40000000u
#define TIM5 0x40000C00u
#define TIM_CR1(timer) REG((timer) + 0x00u)
#define TIM_SMCR(timer) REG((timer) + 0x08u)
#define TIM_EGR(timer) REG((timer) + 0x14u)
#define TIM_CCMR1(timer) REG((timer) + 0x18u)
#define TIM_CCER(timer) REG((timer) + 0x20u)
#define TIM_CNT(timer) REG((timer) + 0x24u)
#define TIM_PSC(timer) REG((timer) + 0x28u)
#define TIM_ARR(timer) REG((timer) + 0x2Cu)
#define TIM_RCR(timer) REG((timer) + 0x30u)
#define TIM_CCR1(timer) REG((timer) + 0x34u)
#define TIM_BDTR(timer) REG((timer) + 0x44u)
#define TIM_RUN BIT(0)
#define TIM_ONE_PULSE BIT(3)
#define TIM_RELOAD BIT(0)

#define ADC1_SR REG(0x40012000u)
#define ADC1_CR1 REG(0x40012004u)
#define ADC1_CR2 REG(0x40012008u)
#define ADC1_SMPR1 REG(0x4001200Cu)
#define ADC1_JSQR REG(0x40012038u)
#define ADC1_JDR(rank) REG(0x4001203Cu + 4u * (rank))
#define ADC_CCR REG(0x40012304u)
#define ADC_INJECTED_DONE BIT(2)
#define ADC_SCAN BIT(8)
#define ADC_ON BIT(0)
#define ADC_START_INJECTED BIT(22)

#define SPI2_CR1 REG(0x40003800u)
#define SPI2_SR REG(0x40003808u)
#define SPI2_DR REG(0x4000380Cu)

#define USART2_DR_ADDRESS 0x40004404u
#define USART2_BRR REG(0x40004408u)
#define USART2_CR1 REG(0x4000440Cu)
#define USART2_CR3 REG(0x40004414u)

#define DMA1_HIFCR REG(0x4002600Cu)
#define DMA1_CR(stream) REG(0x40026010u + 0x18u * (stream))
#define DMA1_NDTR(stream) REG(0x40026014u + 0x18u * (stream))
#define DMA1_PAR(stream) REG(0x40026018u + 0x18u * (stream))
#define DMA1_M0AR(stream) REG(0x4002601Cu + 0x18u * (stream))

#define IWDG_KR REG(0x40003000u)
#define IWDG_RLR REG(0x40003008u)

#endif
