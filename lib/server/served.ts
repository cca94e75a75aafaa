import type { App } from '../app/app.js';
import type { Reply } from '../http/reply.js';
import type { Traffic } from './traffic.js';

/** The Node host as `serve` runs it. It extends the app's own class, which may be from another installed copy. */
export function servedExchange({ host }: App, traffic: Traffic, echoesId: boolean): App['host']['Exchange'] {
  return class ServedExchange extends host.Exchange {
    override get closing(): AbortSignal {
      return traffic.closing;
    }

    protected override waitFor(work: Promise<unknown>): void {
      traffic.waitFor(work);
    }

    protected override write(reply: Reply): void {
      if (echoesId && reply.headers.find('x-request-id') < 0) reply.headers.add('x-request-id', this.id);
      super.write(reply);
    }
  };
}
