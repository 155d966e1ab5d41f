export { createAdmin } from './admin.js';
export { type ControlClient, connectControl } from './control/client.js';
export { type ControlServer, serveControl } from './control/server.js';
export type { Admin, AdminOptions, AdminReply, ObservedPacket } from './types.js';
