export { type Binding, bindSocket, sourceAddress } from './network.js';
