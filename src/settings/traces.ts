export const traceSettings = {}
