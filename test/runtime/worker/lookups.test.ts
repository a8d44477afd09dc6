import { onTestFinished, test } from 'vitest'
import { createLookupSimulation, SEEDS } from '../../support/simulation/lookups.ts'
import { createSyntheticNode } from '../../support/synthetic-node.ts'
import { useWorkerOn } from '../../support/worker/worker.ts'

test.for(SEEDS)('a Worker gives no false null and no short list: seed %i', { timeout: 600_000 }, async (seed) => {
  const { chain, settings, run } = createLookupSimulation(seed)
  const node = await createSyntheticNode(chain).listen()
  onTestFinished(node.close)
  const worker = await useWorkerOn(node.url, settings)
  async function restart() {
    await worker.moveElsewhere()
    if ((await worker.seen()).wakings) await worker.sleepUntilAlarm()
  }
  await run({ ask: worker.ask, restart })
})
