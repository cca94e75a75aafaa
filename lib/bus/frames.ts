/** What a process says to the switchboard. Each process counts its own `id`s and `offer`s; `call`s are the board's. */
export type ToBoard =
  | { type: 'listen' | 'unlisten'; name: string }
  | { type: 'publish'; id: number; name: string; json: string }
  | { type: 'offer' | 'withdraw'; id: number; offer: number; address: string }
  | { type: 'call'; id: number; address: string; text: string }
  | { type: 'cancel'; id: number }
  /** Without text, the call was cut short. */
  | { type: 'answer'; call: number; text: string | undefined }
  /** A worker provides this, here or at a broker. */
  | { type: 'relieve'; address: string };

export type FromBoard =
  | { type: 'value'; name: string; json: string }
  | { type: 'behind' }
  | { type: 'done'; id: number; text?: string }
  | { type: 'unprovided' | 'lost'; id: number; address: string }
  | { type: 'call'; call: number; offer: number; text: string }
  | { type: 'cancel'; call: number; offer: number };
