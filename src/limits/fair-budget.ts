/** An amount that clients share. Each may take as much as it leaves free, so a newcomer always finds room. */
export function createFairBudget(limit: number) {
  const byClient = new Map<string, number>()
  let total = 0
  return {
    hasRoom: (client: string, amount: number): boolean => total + (byClient.get(client) ?? 0) + 2 * amount <= limit,
    /** Gives back if negative. */
    add(client: string, amount: number): void {
      const held = (byClient.get(client) ?? 0) + amount
      total += amount
      if (held) byClient.set(client, held)
      else byClient.delete(client)
    },
  }
}
