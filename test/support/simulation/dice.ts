import fc from 'fast-check'

export type Dice = ReturnType<typeof createDice>

/** Choices that follow from a seed alone. */
export function createDice(seed: number) {
  const [rolls] = fc.sample(fc.infiniteStream(fc.noBias(fc.nat(2 ** 30 - 1))), { seed, numRuns: 1 })
  const fraction = (): number => rolls?.next().value / 2 ** 30
  const below = (bound: number) => Math.floor(fraction() * bound)
  return {
    fraction,
    below,
    chance: (odds: number) => fraction() < odds,
    pick: <T>(choices: readonly T[]) => choices[below(choices.length)] as T,
  }
}
