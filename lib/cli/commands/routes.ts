import type { App } from '../../app/app.js';
import { printable } from '../../app/log.js';
import type { Registry } from '../../app/registry.js';
import { infoOf, type RouteInfo } from '../../app/urls.js';
import { decodePath, withoutLeadingSlashes } from '../../http/path.js';
import { capturesOf } from '../../routing/pattern.js';
import { painted } from '../../server/output.js';
import { Failure, flagsOf, Misuse } from '../faults.js';
import { appOf, loadQuietly, needModule } from '../loading.js';
import { shadowsOf } from '../shadows.js';

const USAGE = `Usage: dewberry routes <module> [options]

Lists the routes in the order that they are tried, and marks those that an earlier one shadows.

  --match <path>         Show the route that a path reaches, and its captures; exit 1 if there is none
  --method <method>      The method for --match; GET by default
  --json                 Print JSON
  --config-file <path>   Settings that the module needs in order to load
  --config-dir <path>    A folder of them
`;

export async function run(args: string[]): Promise<number> {
  const paths = { type: 'string', multiple: true } as const;
  const { values, positionals } = flagsOf(args, {
    match: { type: 'string' },
    method: { type: 'string' },
    json: { type: 'boolean' },
    help: { type: 'boolean' },
    'config-file': paths,
    'config-dir': paths,
  });
  if (values.help) {
    process.stdout.write(USAGE);
    return 0;
  }
  if (positionals.length > 1) throw new Misuse('routes takes one module; for a path, use --match');
  const argv = (['config-file', 'config-dir'] as const).flatMap(
    (flag) => values[flag]?.map((path) => `--${flag}=${path}`) ?? [],
  );
  const app = appOf(await loadQuietly(needModule(positionals[0], 'routes'), argv));
  app.registry.ready();
  if (values.match === undefined) console.log(list(app, values.json));
  else console.log(match(app, values.method?.toUpperCase() ?? 'GET', values.match, values.json));
  return 0;
}

function list(app: App, json: boolean | undefined): string {
  const shadows = shadowsOf(app.registry).map(
    (route) =>
      route && (route.child ? `the mount ${route.child.mount || '/'}` : `${route.method} ${route.pattern.source}`),
  );
  const { routes } = app;
  if (json)
    return JSON.stringify(
      routes.map((route, index) => ({ ...plain(route), shadowedBy: shadows[index] ?? null })),
      null,
      2,
    );
  const rows = [['METHOD', 'PATTERN', 'NAME', 'ENGINE'], ...routes.map(cellsOf)];
  const widths = [0, 1, 2, 3].map((column) => Math.max(...rows.map((cells) => cells[column]?.length ?? 0)));
  const note = (by: string | undefined): string =>
    by ? painted(process.stdout, 33, `  shadowed by ${printable(by)}`) : '';
  return rows
    .map((cells, row) =>
      (cells.map((cell, column) => cell.padEnd(widths[column] ?? 0)).join('  ') + note(shadows[row - 1])).trimEnd(),
    )
    .join('\n');
}

function match(app: App, method: string, target: string, json: boolean | undefined): string {
  const written = target.replace(/^https?:\/\/[^/]*/, '').replace(/[?#].*/s, '');
  let path: string;
  try {
    path = decodePath(withoutLeadingSlashes(Buffer.from(written).toString('latin1')));
  } catch (failure) {
    throw new Misuse(Object(failure).message);
  }
  const { route, captures, groups } = winner(app.registry, method, path, '', `${method} ${written}`);
  if (json)
    return JSON.stringify(
      {
        ...plain(route),
        captures,
        groups: Object.fromEntries(groups.flatMap((name, index) => (name ? [[name, captures[index] ?? null]] : []))),
      },
      null,
      2,
    );
  const lines = captures.map(
    (text, index) => `  ${groups[index] ?? index + 1}: ${printable(JSON.stringify(text) ?? 'undefined')}`,
  );
  return [cellsOf(route).join('  '), ...lines].join('\n');
}

function winner(
  registry: Registry,
  method: string,
  path: string,
  mount: string,
  asked: string,
): { route: RouteInfo; captures: (string | undefined)[]; groups: readonly (string | undefined)[] } {
  const found = registry.find(method, path);
  if (!found) {
    const allowed = registry.allowed(method, path);
    throw new Failure(`no route takes ${asked}${allowed ? `; that path takes ${allowed}` : ''}`);
  }
  const { route, match } = found;
  if (route.child)
    return winner(route.child.registry, method, path.slice(match[0]?.length), mount + route.child.mount, asked);
  return { route: infoOf({ route, registry, mount }), captures: capturesOf(match), groups: route.pattern.names };
}

function plain({ handler, name, ...rest }: RouteInfo): object {
  return { ...rest, name: name ?? null, handler: handler.name || null };
}

function cellsOf({ method, pattern, flags, mount, name, handler, engine }: RouteInfo): string[] {
  const written = flags === 'i' ? pattern : `/${pattern}/${flags}`;
  return [
    method,
    printable(mount ? `${mount} ${written}` : written),
    name ?? (handler.name ? `${handler.name}()` : '-'),
    engine,
  ];
}
