// The mock nodes of the load test, in a process of their own.

import { LRUCache } from 'lru-cache'
import { startReplayNode } from '../../test/support/replay-node.ts'
import { createSyntheticChain } from '../../test/support/synthetic-chain.ts'
import { createSyntheticNode } from '../../test/support/synthetic-node.ts'

const chain = createSyntheticChain({ epochs: 3000, transactions: 100, logs: 1 })
// Making these up takes longer than the gateway takes to read them.
for (const name of ['ChainGetBlockMessages', 'ChainGetParentMessages', 'ChainGetParentReceipts', 'ChainGetEvents']) {
  const [make, made] = [chain.methods[name], new LRUCache({ max: name === 'ChainGetEvents' ? 50_000 : 500 })]
  chain.methods[name] = (cid) => made.get(cid['/']) ?? made.set(cid['/'], make(cid)).get(cid['/'])
}
const synthetic = createSyntheticNode(chain)
const urls = {
  synthetic: (await synthetic.listen()).url,
  recorded: (await startReplayNode()).url,
  distant: (await startReplayNode({ delay: 80 })).url,
}

const commands = {
  extend: () => chain.extend().height,
  takeCalls: () => Object.values(synthetic.takeCalls()).reduce((sum, count) => sum + count, 0),
}
process.on('message', (command) => process.send(commands[command]()))
process.on('disconnect', () => process.exit())
process.send(urls)
