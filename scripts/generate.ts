import { writeFileSync } from 'node:fs'
import { fileOf, generatedFiles } from './generated.ts'

for (const [path, text] of Object.entries(generatedFiles())) writeFileSync(fileOf(path), text)
