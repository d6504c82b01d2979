// The commands, their flags and their help.
import { readFileSync } from 'node:fs';
import { Command, Option } from 'commander';
import type { CommandName } from './commands.js';
import * as parse from './flags.js';
import { withoutPasswords } from './terminal.js';

function withExamples(command: Command, ...examples: string[]): Command {
  return command.addHelpText('after', `\nExamples:\n${examples.map((example) => `  ${example}`).join('\n')}`);
}

function withSelection(command: Command, take: string, leave: string): Command {
  return command
    .optionsGroup('Columns:')
    .option('--columns <globs>', take, parse.globs)
    .option('--exclude <globs>', leave, parse.globs);
}

function withLossySelection(command: Command): Command {
  return withSelection(
    command,
    'columns to make lossy, comma-separated (default: floats and lists of floats)',
    'columns to keep as they are',
  );
}

function withRestoredSelection(command: Command): Command {
  return withSelection(command, 'columns to restore, comma-separated (default: all)', 'columns to leave out');
}

function withBounds(command: Command, heading: string): Command {
  return command
    .optionsGroup(heading)
    .option('--max-error <[glob=]e>', 'the most that a value may change; 0 is exact; repeat for columns', parse.bounds)
    .option('--relative-error <share>', "the same, as a share of each column's range", parse.size)
    .option('--tolerance <t>', 'the most that a row may change, in the Euclidean norm', parse.size);
}

function withCsv(command: Command): Command {
  return command
    .optionsGroup('CSV input (needed only where a file is ambiguous):')
    .option('--delimiter <char>', 'the character between fields, or "tab"')
    .option('--decimal <mark>', 'the decimal mark, "." or ","')
    .option('--encoding <name>', 'the text encoding, such as windows-1252')
    .option('--skip-rows <n>', 'lines to pass over before the header', parse.whole)
    .option('--header', 'the first row names the columns')
    .option('--no-header', 'the first row is data')
    .option('--na <text>', 'a text that means null; may repeat', parse.repeated)
    .option('--type <column=type>', "a column's type, such as id=string; may repeat", parse.types);
}

function withOutput(command: Command): Command {
  const formats = ['parquet', 'arrow', 'arrow-stream', 'csv', 'tsv'];
  return command
    .argument('<in>', 'a Parquet, Arrow or CSV file, a folder of them, or - for stdin')
    .argument('<out>', 'a file whose extension tells its format, a folder, or - for an Arrow stream on stdout')
    .optionsGroup('Output:')
    .addOption(new Option('--format <format>', "the output's format, where its name does not tell").choices(formats))
    .option('--force', 'replace an existing output');
}

function withCluster(command: Command): Command {
  return command
    .optionsGroup('Cluster (for folders):')
    .option('--redis <url>', 'run on the workers of this Redis, or reattach to such a run')
    .option('--queue <name>', "the workers' queue (default: rbd)");
}

function withCommon(command: Command): Command {
  return command
    .optionsGroup('General:')
    .option('--threads <n>', 'threads to work on', parse.whole)
    .option('--json', 'print the result as JSON')
    .option('--quiet', 'print only errors')
    .helpOption('-h, --help', 'show this help');
}

function defineCompress(command: Command): void {
  command.summary('make a table small, with every value within a bound');
  withBounds(withOutput(command), 'Bound (give one):').option(
    '--weights <file>',
    "with --tolerance: a weight for each of a row's values",
  );
  withExamples(
    withCsv(withLossySelection(command)),
    'rbd compress spectra.parquet small.parquet --max-error 0.001',
    "rbd compress plant.csv small.parquet --max-error 'temp_*=0.05' --max-error 'flow_*=2'",
    "rbd compress pixels/ small/ --relative-error 1e-3 --columns 'band*'",
  );
}

function defineDecompress(command: Command): void {
  command.summary('restore a compressed table, or part of it');
  withOutput(command).option('--rows <a:b>', 'only rows a up to but not including b, counted from 0', parse.rowRange);
  withExamples(
    withRestoredSelection(command),
    'rbd decompress small.parquet spectra.parquet',
    "rbd decompress small.parquet part.csv --rows 1000:2000 --columns 'id,nm11*'",
  );
}

function defineReduce(command: Command): void {
  command.summary('replace each row by a few coefficients and its certified error');
  withOutput(command)
    .optionsGroup('Basis:')
    .option('--tolerance <t>', 'the most that a row may change, in the norm', parse.size)
    .option('--max-rank <d>', 'the most vectors that the basis may have', parse.whole)
    .addOption(
      new Option('--on-limit <action>', 'what to do with a row that misses the tolerance (default: error)').choices([
        'error',
        'restart',
        'accept',
      ]),
    )
    .option('--weights <file>', "the norm: a weight for each of a row's values")
    .option('--basis <file>', 'start from a saved basis')
    .option('--freeze', 'add no vectors to it')
    .option('--save-basis <file>', 'save the final basis');
  withExamples(
    withCsv(withLossySelection(command)),
    'rbd reduce spectra.parquet features.parquet --tolerance 0.01 --save-basis spectra.basis',
    'rbd reduce today.parquet scores.parquet --basis spectra.basis --freeze',
  );
}

function defineExpand(command: Command): void {
  command.summary('restore a reduced table');
  withOutput(command)
    .optionsGroup('Basis:')
    .option('--basis <file>', 'the saved basis, for a table whose rows were filtered or sorted');
  withExamples(
    withRestoredSelection(command),
    'rbd expand features.parquet spectra.parquet',
    'rbd expand filtered.parquet spectra.parquet --basis spectra.basis',
  );
}

function defineVerify(command: Command): void {
  command.summary('check a compressed or reduced table against its original');
  command.argument('<original>', 'a file or a folder').argument('<compressed>', 'its compressed or reduced form');
  withExamples(withCsv(command), 'rbd verify spectra.parquet small.parquet && rm spectra.parquet');
}

function defineInspect(command: Command): void {
  command
    .summary('show what a compressed or reduced table holds')
    .argument('<file>', 'a compressed or reduced file, or a folder of them')
    .optionsGroup('Report:')
    .option('--html <report>', 'also write a self-contained page with charts')
    .option('--original <file>', 'with --html: add the errors against this original')
    .option('--force', 'replace an existing page');
  withExamples(
    withCsv(command),
    'rbd inspect small.parquet',
    'rbd inspect small.parquet --html report.html --original spectra.parquet',
  );
}

function defineEstimate(command: Command): void {
  command
    .summary('show from a sample what each bound would give')
    .argument('<in>', 'a Parquet, Arrow or CSV file, or a folder of them');
  withBounds(command, 'Bound (default: a ladder of them):');
  withExamples(
    withCsv(withLossySelection(command)),
    'rbd estimate spectra.parquet',
    'rbd estimate spectra.parquet --max-error 0.005',
  );
}

function defineWorker(command: Command, signal: AbortSignal): void {
  command
    .summary("do a cluster's jobs on this machine")
    .description("Do a cluster's jobs on this machine, until it is stopped.")
    .requiredOption('--redis <url>', 'redis://[user:password@]host[:port][/database]; also reads RBD_REDIS_PASSWORD')
    .requiredOption('--root <folder>', 'touch nothing outside this folder')
    .option('--queue <name>', 'the queue to serve (default: rbd)')
    .option('--threads <n>', 'jobs to run at once (default: the cores)', parse.whole)
    .option('--stall-timeout <s>', 'seconds of silence after which its jobs go to others (default: 15)', parse.size)
    .option('--json', 'log to stdout, as lines of JSON')
    .option('--quiet', 'log only errors')
    .helpOption('-h, --help', 'show this help')
    .action(async () => (await import('./worker.js')).runWorker(command.opts(), signal));
  withExamples(
    command,
    'rbd worker --redis redis://localhost --root /data',
    'rbd compress /data/raw /data/small --max-error 0.001 --redis redis://localhost',
  );
}

const DEFINITIONS: Record<CommandName, (command: Command) => void> = {
  estimate: defineEstimate,
  compress: defineCompress,
  verify: defineVerify,
  decompress: defineDecompress,
  inspect: defineInspect,
  reduce: defineReduce,
  expand: defineExpand,
};

async function printVersion(): Promise<void> {
  const { version } = JSON.parse(readFileSync(new URL('../../package.json', import.meta.url), 'utf8'));
  const { backendName } = await import('../kernels/backend.js');
  process.stdout.write(`rbd ${version}, back end: ${backendName()}\n`);
}

export function createProgram(signal: AbortSignal): { parseAsync(): Promise<unknown> } {
  if (process.argv.length === 3 && ['--version', '-V'].includes(process.argv[2])) return { parseAsync: printVersion };
  const program = new Command('rbd')
    .description('Compress or reduce wide numeric tables, with a bound on the error that always holds.')
    .option('-V, --version', 'show the version and the back end in use')
    .helpOption('-h, --help', 'show this help')
    .helpCommand('help [command]', "show a command's flags and examples")
    .configureOutput({ outputError: (text, write) => write(withoutPasswords(text).replace(/^error:/, 'rbd:')) })
    .configureHelp({ subcommandTerm: (command) => `${command.name()} ${command.usage().replace('[options] ', '')}` })
    .enablePositionalOptions()
    .exitOverride();
  withExamples(
    program,
    'rbd estimate spectra.parquet',
    'rbd compress spectra.parquet small.parquet --max-error 0.001',
    'rbd verify spectra.parquet small.parquet',
    'rbd decompress small.parquet restored.parquet',
  );
  for (const [name, define] of Object.entries(DEFINITIONS)) {
    const command = program.command(name);
    define(command);
    if (name !== 'inspect' && name !== 'estimate') withCluster(command);
    withCommon(command.description(`${command.summary().replace(/^./, (first) => first.toUpperCase())}.`)).action(
      async () => {
        const { runCommand } = await import('./commands.js');
        await runCommand(name as CommandName, command.args, command.opts(), signal);
      },
    );
  }
  defineWorker(program.command('worker'), signal);
  return program;
}

/** Rewords the library's complaint about an option in terms of the flag that set it. */
export function inFlagTerms(message: string): string {
  const [, complaint] = message.match(/^(?:\w+(?:File|Dataset)|startWorker|csv): (.*)$/s) ?? [];
  if (!complaint) return message;
  const names =
    /\b(maxError|relativeError|maxRank|onLimit|saveBasis|skipRows|stallTimeout|tolerance|threads|weights|freeze|delimiter|decimal|encoding)\b/g;
  return complaint.replace(names, (name) => `--${name.replace(/[A-Z]/g, (upper) => `-${upper.toLowerCase()}`)}`);
}
