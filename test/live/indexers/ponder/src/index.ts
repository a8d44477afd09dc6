import { type Context, ponder } from 'ponder:registry'
import { rows } from 'ponder:schema'

const save = ({ db }: Context, id: string, kind: string, block: { number: bigint; hash: string }, values: unknown[]) =>
  db.insert(rows).values({ id, row: [kind, Number(block.number), block.hash, ...values.map(String)] })

ponder.on('Chain:block', async ({ event: { id, block }, context }) => {
  await save(context, id, 'block', block, [block.timestamp])
})

ponder.on('Token:Transfer', async ({ event, context }) => {
  const { id, block, transaction, transactionReceipt, args } = event
  await save(context, id, 'transfer', block, [
    transaction.hash,
    transactionReceipt.gasUsed,
    args.from,
    args.to,
    args.value,
  ])
})

ponder.on('Watched.store()', async ({ event: { id, block, transaction, trace, args }, context }) => {
  if (trace.type === 'CALL') await save(context, id, 'store', block, [transaction.hash, trace.from, args[0]])
})
