import { method } from '../method.ts'
import { Bytes } from '../params.ts'
import { Data32 } from '../results.ts'

export const sendRawTransaction = method({
  name: 'eth_sendRawTransaction',
  aliases: ['Filecoin.EthSendRawTransaction', 'Filecoin.EthSendRawTransactionUntrusted'],
  summary: "Checks a signed transaction of type 2 or a legacy one, and hands it to the node's pool.",
  params: { transaction: Bytes },
  result: Data32,
  cost: 10,
  hasSideEffects: true,
  handle: ({ transaction }, { sending }) => sending.send(transaction),
})
