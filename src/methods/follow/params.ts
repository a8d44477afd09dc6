import { z } from 'zod'
import type { Hex } from '../../codec/bytes.ts'

const ID = 'expected an id: 0x and up to 64 hex digits'

/** Some clients hold an id as a number, and send it back without its leading zeros. */
export const Id = z
  .string(ID)
  .regex(/^0[xX][0-9a-fA-F]{1,64}$/, ID)
  .transform((text): Hex => `0x${text.slice(2).toLowerCase().padStart(64, '0')}`)
