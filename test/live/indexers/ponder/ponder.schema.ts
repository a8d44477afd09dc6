import { onchainTable } from 'ponder'

export const rows = onchainTable('rows', (t) => ({ id: t.text().primaryKey(), row: t.json().notNull() }))
