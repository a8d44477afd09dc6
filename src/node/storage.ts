import type { Platform } from '../app.ts'
import { createMemoryStore } from '../store/memory.ts'

export const openStorage: NonNullable<Platform['storage']> = () => ({ store: createMemoryStore() })
