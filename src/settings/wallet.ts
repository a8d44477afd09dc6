import { decimal } from './setting.ts'

export const walletSettings = {
  gasMargin: decimal('What eth_estimateGas multiplies the gas that a transaction needs by', 1.25, {
    max: 10,
    hint: 'FACTOR',
  }),
  txFeeCap: decimal('Refuse a transaction that may pay more FIL than this for gas; 0 sets no cap', 0, {
    min: 0,
    hint: 'FIL',
  }),
}
