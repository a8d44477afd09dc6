import { integer, toggle } from './setting.ts'

export const chainSettings = {
  cacheMb: integer('The bound of the memory cache, for each process', 256, { hint: 'MB' }),
  pollMs: integer('How often the head is polled where ChainNotify cannot be had', 500, { hint: 'MS' }),
  indexWindow: integer('Epochs of history in which every transaction is found by hash', 2880, {
    min: 0,
    hint: 'EPOCHS',
  }),
  indexRate: integer('The most epochs a second that the index reads in the background', 100, { hint: 'EPOCHS' }),
  indexWaitMs: integer('How long a lookup waits for the index to fill', 3000, { min: 0, hint: 'MS' }),
  maxLogRange: integer('The widest range of eth_getLogs', 2880, { hint: 'EPOCHS' }),
  maxLogs: integer('The most logs in an answer that spans several blocks', 10_000),
  eventSearch: toggle("Let the node's event index say which tipsets of a wide log range to read", true),
}
