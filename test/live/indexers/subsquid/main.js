import { writeFileSync } from 'node:fs'
import { Server } from 'node:http'
import { EvmBatchProcessor } from '@subsquid/evm-processor'
import { decodeEventLog, erc20Abi, toEventSelector, toFunctionSelector } from 'viem'

const { url, preferTraceApi, startBlock, token, watched } = JSON.parse(process.env.SETTINGS)

// Subsquid serves its metrics on every interface, and has no setting against that.
const { listen } = Server.prototype
Server.prototype.listen = function (port, listening) {
  return listen.call(this, port, '127.0.0.1', listening)
}

const processor = new EvmBatchProcessor()
  .setRpcEndpoint(url)
  .setRpcDataIngestionSettings({ preferTraceApi, headPollInterval: 1000 })
  .setFinalityConfirmation(30)
  .setBlockRange({ from: startBlock })
  .setFields({ transaction: { gasUsed: true }, trace: { callFrom: true, callInput: true, callCallType: true } })
  .includeAllBlocks()
  .addLog({ address: [token], topic0: [toEventSelector('Transfer(address,address,uint256)')], transaction: true })
  .addTrace({
    type: ['call'],
    callTo: [watched],
    callSighash: [toFunctionSelector('store(uint256)')],
    transaction: true,
  })

let rows = []

/** Drops the rows above the block on which the processor builds, so that a re-org undoes only what it says to. */
async function commit(base, write) {
  rows = rows.filter(([, block]) => block <= base.height)
  await write(rows)
  writeFileSync('rows.json', JSON.stringify(rows))
}

const database = {
  supportsHotBlocks: true,
  connect: async () => ({ height: -1, hash: '0x', top: [] }),
  transact: ({ prevHead }, handle) => commit(prevHead, handle),
  transactHot2: ({ baseHead, newBlocks }, handle) => commit(baseHead, (store) => handle(store, 0, newBlocks.length)),
}

processor.run(database, async ({ blocks, store }) => {
  for (const { header, logs, traces } of blocks) {
    const save = (kind, ...values) => store.push([kind, header.height, header.hash, ...values.map(String)])
    save('block', header.timestamp / 1000)
    for (const { transaction, topics, data } of logs) {
      const { args } = decodeEventLog({ abi: erc20Abi, topics, data })
      save('transfer', transaction.hash, transaction.gasUsed, args.from, args.to, args.value)
    }
    for (const { transaction, action } of traces) {
      if (action.callType === 'call')
        save('store', transaction.hash, action.from, BigInt(`0x${action.input.slice(10)}`))
    }
  }
})
