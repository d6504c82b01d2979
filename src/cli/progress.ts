// A one-line progress bar. It shows only on a terminal, and only on stderr.
import type { Progress } from '../jobs/recode.js';
import { formatBytes, formatDuration, plural } from './terminal.js';

const REDRAW_MS = 100;
const BAR_CELLS = 24;
const CLEAR_LINE = '\r\x1b[K';

export function progressLine({ rows, bytesRead, fraction }: Progress, seconds: number): string {
  const rate = `${formatBytes(bytesRead / seconds)}/s`;
  if (!fraction) return `${plural(rows, 'row')}  ${formatBytes(bytesRead)}  ${rate}`;
  const share = Math.min(1, fraction);
  const bar = '#'.repeat(Math.round(share * BAR_CELLS)).padEnd(BAR_CELLS, '-');
  return `[${bar}] ${Math.floor(100 * share)}%  ${rate}  ${formatDuration((seconds * (1 - share)) / share)} left`;
}

export class ProgressBar {
  private readonly started = performance.now();
  private drawn = this.started;

  constructor(private readonly enabled: boolean) {}

  readonly update = (progress: Progress): void => {
    const now = performance.now();
    if (!this.enabled || now - this.drawn < REDRAW_MS) return;
    this.drawn = now;
    const line = progressLine(progress, (now - this.started) / 1000);
    process.stderr.write(CLEAR_LINE + line.slice(0, (process.stderr.columns || 80) - 1));
  };

  clear(): void {
    if (this.drawn !== this.started) process.stderr.write(CLEAR_LINE);
  }
}
