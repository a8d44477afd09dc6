import { BudgetError, type Signal } from '../support/index.ts'

/** `tip` follows the head and the pool, `client` has a client waiting, and `background` has nobody waiting. */
export type Priority = 'tip' | 'client' | 'background'

/** Whom a piece of work is for. Every queue takes one. */
export interface Requester {
  priority: Priority
  /** Clients take turns, and share a node's quota, by this name. */
  client?: string | undefined
  /** Aborted once nobody wants the result. */
  signal?: Signal | undefined
}

export const TIP: Requester = { priority: 'tip' }
/** For work that any number of clients may be waiting for. */
export const SHARED: Requester = { priority: 'client' }

export const clientGone = (): BudgetError => new BudgetError('the client has gone')
