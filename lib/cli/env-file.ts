import { readFileSync } from 'node:fs';
import { parseEnv } from 'node:util';

/**
 * The environment for a restart. Node lets a variable that is set outrank `--env-file`, so what this process took from
 * such a file is left out, for the next to read afresh.
 */
export function inheritedEnv(): NodeJS.ProcessEnv {
  const env = { ...process.env };
  for (const path of nodeEnvFiles()) {
    for (const [name, value] of variablesOf(path)) if (env[name] === value) delete env[name];
  }
  return env;
}

/** The files that `node --env-file` was given. */
export function nodeEnvFiles(): string[] {
  return process.execArgv.flatMap((arg, index) => {
    const found = /^--env-file(?:-if-exists)?(?:=(.*))?$/s.exec(arg);
    return found ? (found[1] ?? process.execArgv[index + 1] ?? []) : [];
  });
}

/** Loading it unasked would give a program settings under `dev` that it lacks under `serve` and in its tests. */
export function noteUnloadedEnv(): void {
  const names = variablesOf('.env').map(([name]) => name);
  if (names.length > 0 && !names.some((name) => name in process.env))
    console.error('dewberry: nothing has loaded .env. To use it, call process.loadEnvFile() at the top of the app');
}

function variablesOf(path: string): [string, unknown][] {
  try {
    return Object.entries(parseEnv(readFileSync(path, 'utf8')));
  } catch {
    return []; // There is none, or it is a folder.
  }
}
