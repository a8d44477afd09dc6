#!/usr/bin/env node
import { messageOf } from '../support/index.ts'
import { run } from './index.ts'

try {
  process.exitCode = await run(process.argv.slice(2), process.env)
} catch (error) {
  console.error(`fevm-gateway: ${messageOf(error)}`)
  process.exit(1)
}
