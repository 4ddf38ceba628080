// What the server sends and takes. See segkit/_web/folder_routes.py.

export type Mode = "mask" | "objects";
/** The start and the end of each run of pixels, which are numbered row by row. */
export type Runs = number[];
export type Point = { x: number; y: number };
export type Box = [top: number, left: number, bottom: number, right: number];
export type Status = "new" | "todo" | "corrected" | "approved" | "failed";

export interface Style {
  hard: boolean;
  shrink: number;
  feather: number;
  shadow: number;
  crop: boolean;
  margin: number;
  canvas: [number, number] | null;
  background: string;
  format: string;
}

export interface Folder {
  name: string;
  output: string;
  takes_uploads: boolean;
  usual_mode: Mode;
  models: Record<Mode, Record<string, string>>;
  chosen_models: Record<Mode, string>;
  classes: string[];
  style: Style;
  faults: string[];
  max_upload_mb: number;
}

export interface ImageRecord {
  id: string;
  name: string;
  revision: number;
  status: Status;
  confidence?: number | null;
  count?: number;
  error?: string;
  is_imported?: boolean;
  /** When the image's file was written, in seconds. */
  added?: number;
}

export interface Activity {
  is_busy: boolean;
  done: number;
  total: number;
  message: string;
  errors: string[];
}

export type Tasks = Record<"batch" | "learning" | "export" | "renewing", Activity>;

export interface Listing {
  revision: number;
  count: number;
  images: ImageRecord[];
  tasks: Tasks;
}

export interface Figures {
  model?: string;
  confidence?: number;
  ratio?: number;
  open_share?: number;
}

export interface Outline {
  class_name: string;
  runs: Runs;
  box: Box | null;
  strokes: [adds: boolean, runs: Runs][];
  figures: Figures;
  is_pending: boolean;
  is_preview: boolean;
}

export interface Annotation extends Outline {
  label: number;
  revision: number;
}

export interface ImageState {
  revision: number;
  shape: [height: number, width: number];
  image: string;
  /** An object has no `change` if the page knows it already. */
  objects: { label: number; revision: number; change?: Outline }[];
  next_label: number;
  has_result: boolean;
  is_approved: boolean;
  can_undo: boolean;
  can_redo: boolean;
  is_searching: boolean;
  is_saved: boolean;
  is_queued: boolean;
  save_error: string;
  failure: string;
  message: [revision: number, text: string];
  /** For each page, the number of its latest edit that was made, and that was saved. */
  edits: Record<string, number>;
  saved_edits: Record<string, number>;
}

export interface Action {
  kind:
    | "paint"
    | "stroke"
    | "box"
    | "find"
    | "delete"
    | "merge"
    | "split"
    | "classify"
    | "approve"
    | "undo"
    | "redo";
  labels?: number[];
  is_new?: boolean;
  runs?: Runs;
  box?: Box;
  value?: boolean;
  class_name?: string;
}

export interface Edit extends Action {
  page: string;
  number: number;
}

export interface Shortcut {
  /** Such as "a", "ArrowLeft" or "Ctrl+z". */
  keys: string[];
  text: string;
  /** With none, the row only explains a gesture. */
  run?: () => void;
}

/** What `main.js` shows. It ends when its signal is aborted. */
export interface Page {
  element: HTMLElement;
  shortcuts: Shortcut[];
}
