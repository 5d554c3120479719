// Package apiv1 is version 1 of the forwarder's gRPC API, generated from control/api/proto.
// Package client connects to it.
package apiv1
