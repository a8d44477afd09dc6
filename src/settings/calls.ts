import { integer, toggle } from './setting.ts'

export const callSettings = {
  callGas: integer('The EVM gas that a request may use in the gateway before the node takes over', 30_000_000, {
    min: 100_000,
    max: 200_000_000,
    hint: 'GAS',
  }),
  callReads: integer('The accounts and slots that a request may read before the node takes over', 5000),
  callTimeoutMs: integer('How long a request may run in the gateway before the node takes over', 4000, { hint: 'MS' }),
  callsOnNode: toggle('Send every plain eth_call to the node, which is quicker when it is far away'),
  stateCall: toggle('Let contract code run through StateCall, which is quick but has no gas bound'),
}
