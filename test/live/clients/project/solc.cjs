#!/usr/bin/env node
// The npm package's compiler, behind the two commands that forge gives a native one.
const { readFileSync } = require('node:fs')
const solc = require('solc')

const asksVersion = process.argv.includes('--version')
console.log(
  asksVersion
    ? `Version: ${solc.version().replace('Emscripten.clang', 'Linux.g++')}`
    : solc.compile(readFileSync(0, 'utf8')),
)
