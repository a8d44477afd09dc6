export * from './filters.ts'
export * from './subscriptions.ts'
