import { callSettings } from './calls.ts'
import { chainSettings } from './chain.ts'
import { followSettings } from './follow.ts'
import { guardSettings } from './guards.ts'
import { redisSettings } from './redis.ts'
import { serverSettings } from './server.ts'
import type { Setting } from './setting.ts'
import { traceSettings } from './traces.ts'
import { upstreamSettings } from './upstream.ts'
import { walletSettings } from './wallet.ts'
import { workerSettings } from './worker.ts'

/** Every setting. Flags, variables, Worker bindings, `--help` and the docs all come from here. */
export const SETTINGS = {
  ...upstreamSettings,
  ...serverSettings,
  ...chainSettings,
  ...traceSettings,
  ...callSettings,
  ...walletSettings,
  ...followSettings,
  ...redisSettings,
  ...guardSettings,
  ...workerSettings,
} satisfies Record<string, Setting<unknown>>

export type SettingName = keyof typeof SETTINGS
export type Settings = { readonly [Name in SettingName]: (typeof SETTINGS)[Name]['default'] }
/** Any setting may be left out, or given as the text of its flag. */
export type SettingsInput = { [Name in SettingName]?: Settings[Name] | string | undefined }

export const SETTING_NAMES = Object.keys(SETTINGS) as SettingName[]

export const flagOf = (name: string): string => name.replace(/[A-Z]/g, (letter) => `-${letter.toLowerCase()}`)

export const variableOf = (name: string): string => `FEVM_GATEWAY_${flagOf(name).replaceAll('-', '_').toUpperCase()}`
