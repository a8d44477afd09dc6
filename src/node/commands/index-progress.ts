const BAR_WIDTH = 30
/** Where a line cannot be redrawn, each is a new one. */
const LINE_EVERY_MS = 5000

interface Output {
  isTTY?: boolean
  write(text: string): unknown
}

function formatDuration(seconds: number): string {
  if (seconds < 90) return `${Math.ceil(seconds)} s`
  return seconds < 5400 ? `${Math.round(seconds / 60)} min` : `${(seconds / 3600).toFixed(1)} h`
}

/** A progress bar over `total` epochs, of which `before` were done in earlier runs. */
export function createProgress(total: number, before: number, output: Output) {
  const startedAt = Date.now()
  let done = before
  let drawnAt = startedAt

  function draw() {
    drawnAt = Date.now()
    const bar = '█'.repeat(Math.floor((BAR_WIDTH * done) / total)).padEnd(BAR_WIDTH, '░')
    const secondsLeft = (((drawnAt - startedAt) / 1000) * (total - done)) / (done - before)
    const left = done > before && done < total ? `, ${formatDuration(secondsLeft)} left` : ''
    const line = `${bar} ${Math.floor((100 * done) / total)}%  ${done}/${total} epochs${left}`
    output.write(output.isTTY ? `\r${line}\x1b[K` : `${line}\n`)
  }

  draw()
  return {
    advance(epochs: number): void {
      done += epochs
      if (output.isTTY || done === total || Date.now() - drawnAt >= LINE_EVERY_MS) draw()
    },
    end(): void {
      if (output.isTTY) output.write('\n')
    },
  }
}
