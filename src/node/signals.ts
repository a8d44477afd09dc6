/** Resolves at SIGTERM or SIGINT. Later ones change nothing: a terminal, npm and a primary may each pass one on. */
export const stopSignal = (): Promise<NodeJS.Signals> =>
  new Promise((resolve) => process.on('SIGTERM', resolve).on('SIGINT', resolve))
