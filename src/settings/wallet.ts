export const walletSettings = {}
