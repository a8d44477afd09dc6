export { createGateway, type Gateway, type Platform } from './app.ts'
export * from './codec/index.ts'
export type { Settings, SettingsInput } from './settings/index.ts'
export { SettingError } from './settings/index.ts'
