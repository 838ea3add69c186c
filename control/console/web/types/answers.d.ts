// What the console reads of the API's answers. Only the type checker uses this file.

interface Member {
  uri: string;
  state: string;
  drained: boolean;
  has_answered: boolean;
  priority: number;
  weight: number;
  calls_taken: number;
  calls_missed: number;
  note?: string;
}

interface Pool {
  name: string;
  members: Member[];
}

interface Fleet {
  trouble: string | null;
  rollout: { version: number; what: string } | null;
  nodes: { name: string; address: string | null; state: string; version: number | null; note: string | null }[];
}

interface Status {
  node: string;
  role: string | null;
  ready: boolean;
  drained: boolean;
  config_version: number | null;
  unconfirmed: { fallback: number; seconds_left: number } | null;
  alarms: { name: string; text: string }[];
  pools: Pool[];
  ports: { name: string; device: string; link: string }[];
  policy_servers?: { interface: string; name: string; state: string; note: string | null }[];
  fleet?: Fleet;
}

interface CallLocation {
  source: string;
  at?: string;
  area: string | null;
  used?: boolean;
  why?: string;
  cell?: string;
  latitude?: number;
  longitude?: number;
  radius_m?: number;
  civic?: Record<string, string>;
  fault?: string;
}

interface Arrow {
  at_us: number;
  from: number;
  to: number;
  label: string;
}

interface Ladder {
  rails: string[];
  arrows: Arrow[];
}

interface PolicySession {
  interface: string;
  bearer: string;
  number: string | null;
  imsi: string | null;
  imei: string | null;
  cell: string | null;
}

interface CallRecord {
  call_id: string;
  started_us: number;
  elapsed_us: number;
  test: boolean;
  outcome: string;
  status: number | null;
  why: string | null;
  confirmed: boolean | null;
  late_answer: boolean;
  caller: string | null;
  callback: string | null;
  device: string | null;
  source: string;
  cell: string | null;
  dialled: string | null;
  service: string | null;
  area: string | null;
  sent_to: string | null;
  attempt_count: number;
  attempts: unknown[];
  locations?: CallLocation[];
  policy_control: PolicySession | null;
  ladder?: Ladder;
}

interface Calls {
  total: number;
  calls: CallRecord[];
}

interface CallCounts {
  start_us: number;
  step_us: number;
  calls: number[];
  failed: number[];
}

interface Explanation {
  verdict: string;
  why: string;
  service?: string;
  area?: string;
  lost?: string;
  pool?: string;
  fallback_pool?: string;
  via?: string;
  status?: number;
}

interface Surface {
  type: "Polygon" | "MultiPolygon";
  coordinates: unknown[];
}

interface Feature<Properties> {
  properties: Properties;
  geometry: Surface | null;
}

interface AreaProperties {
  name: string;
  routes: { service: string; pool: string; via?: string }[];
}

// By the path under /api/v1/.
interface Answers {
  status: Status;
  calls: Calls;
  "calls/": Calls;
  "call-counts": CallCounts;
  explain: Explanation;
  areas: { default_pool: string; features: Feature<AreaProperties>[] };
  gaps: { features: Feature<unknown>[] };
}

// A view fills `parent`, and returns what is to be called with each new status until `left` is aborted.
type View = (parent: HTMLElement, options: URLSearchParams, left: AbortSignal) => Promise<Refresh>;
type Refresh = (status: Status | Error) => Promise<void>;
