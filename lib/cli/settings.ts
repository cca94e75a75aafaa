import { Config, defineConfig } from '../config/config.js';
import { folded } from '../config/declaration.js';
import { type ConfigProblem, isError, lineOf } from '../config/problems.js';
import { resolve } from '../config/resolution.js';
import type { Sources } from '../config/sources.js';
import { conflictsOf, DECLARATION, type ServeOptions } from '../server/options.js';
import { Failure, Misuse } from './faults.js';
import type { Loaded } from './loading.js';

const server = defineConfig(DECLARATION);

/** The server's options and the module's, as one. Where both have a name, the module's declaration holds. */
export class AllSettings {
  readonly config: Config<unknown>;
  readonly sources: Sources;

  constructor({ config, argv }: Pick<Loaded, 'config' | 'argv'>) {
    const own = config?.entries ?? [];
    const taken = new Set(own.map(({ name }) => folded(name)));
    this.config = new Config(
      [...own, ...server.entries.filter(({ name }) => !taken.has(folded(name)))],
      server.envPrefix,
    );
    this.sources = { ...config?.sources, argv };
  }

  problems(): ConfigProblem[] {
    const conflicts = conflictsOf(this.serverOptions()).map(
      (message): ConfigProblem => ({ level: 'error', place: '', message }),
    );
    return [...this.config.check(this.sources), ...conflicts];
  }

  /** Throws if there is any error, and gives the warnings. */
  verify(): ConfigProblem[] {
    const problems = this.problems();
    const errors = problems.filter(isError);
    if (errors.length > 0) throw new (errors.some(isOfCommandLine) ? Misuse : Failure)(errors.map(lineOf).join('\n'));
    return problems;
  }

  /** What has been set right. The rest has its default. */
  serverOptions(): ServeOptions & Parameters<typeof conflictsOf>[0] {
    const { values } = resolve(this.config.entries, this.sources, true);
    const found = new Map(values.map(({ entry, value }) => [folded(entry.name), value]));
    return Object.fromEntries(server.entries.map(({ name }) => [name, found.get(folded(name))]));
  }
}

export function isOfCommandLine({ level, place }: ConfigProblem): boolean {
  return level === 'error' && /^(?:-|argument \d+$)/.test(place);
}
