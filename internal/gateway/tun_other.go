//go:build !linux

package gateway

import (
	"errors"

	"github.com/waymark-net/waymark/internal/hostconfig"
)

func openTUN(*hostconfig.File) (device, error) { return nil, errors.New("the gateway needs Linux") }
