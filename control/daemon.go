package control

import (
	"context"
	"errors"
	"fmt"
	"io"
	"log/slog"
	"net"
	"net/http"
	"slices"
	"time"

	"google.golang.org/grpc"

	"github.com/waymark-net/waymark/control/internal/config"
	"github.com/waymark-net/waymark/control/internal/metrics"
	"github.com/waymark-net/waymark/control/internal/server"
	"github.com/waymark-net/waymark/control/internal/state"
	"github.com/waymark-net/waymark/dataplane"
	"github.com/waymark-net/waymark/dataplane/port"
	"github.com/waymark-net/waymark/internal/collector"
	"github.com/waymark-net/waymark/internal/thread"
	"github.com/waymark-net/waymark/internal/unixsocket"
	"github.com/waymark-net/waymark/internal/version"
)

// Options are what a program that embeds the daemon can choose.
type Options struct {
	// Log is where the log goes, or nil for nowhere.
	Log io.Writer
	// Ports, if set, stand in for those of the configuration, one for one. They are all on Pool, and
	// stay the caller's.
	Ports []port.Port
	Pool  port.Pool
}

// A Daemon is a running forwarder with its API and metrics.
type Daemon struct {
	config    *config.Config
	log       *slog.Logger
	forwarder *dataplane.Forwarder
	undo      []func() error // last first
}

// Start runs a forwarder. When it returns, packets flow and the API answers.
//
// For the workers' sake, it changes the whole process: it sets GOMAXPROCS, makes garbage collections
// rare unless GOGC or GOMEMLIMIT is set, and keeps other threads off the workers' cores until Close.
func Start(s Source, o Options) (*Daemon, error) {
	c, err := config.Load(s.File, s.Overrides, nil)
	if err != nil {
		return nil, err
	}
	d := &Daemon{config: c, log: newLogger(c, o.Log)}
	for _, warning := range c.Warnings {
		d.log.Warn(warning)
	}
	if err := d.start(o.Pool, o.Ports); err != nil {
		return nil, errors.Join(err, d.Close())
	}
	return d, nil
}

func (d *Daemon) start(pool port.Pool, ports []port.Port) error {
	// The socket comes first: it keeps a second instance away from the ports and files of the first.
	apiListener, err := d.listen("control.socket", unixsocket.Listen, d.config.Socket)
	if err != nil {
		return err
	}
	metricsListener, err := d.listen("metrics.listen", listenTCP, d.config.MetricsAddress)
	if err != nil {
		return err
	}
	if ports == nil {
		if pool, ports, err = d.openPorts(); err != nil {
			return err
		}
	}
	if err := d.startForwarder(pool, ports); err != nil {
		return err
	}

	options := state.Options{Master: d.config.Master, SNAPP: d.config.SNAPP, Record: d.config.IDs.Record, Log: d.log}
	backend := server.Backend{Forwarder: d.forwarder, State: state.New(d.forwarder, options), Ports: ports, Log: d.log}
	d.onClose(backend.State.Close)
	if metricsListener != nil {
		backend.MetricsAddress = metricsListener.Addr().String()
		d.serveMetrics(metricsListener, metrics.Handler(d.forwarder, pool, ports))
	}
	api := server.New(backend)
	go d.serve("gRPC", api.Serve, apiListener)
	d.onClose(api.Close)

	c := d.config.Tables.Config()
	d.log.Info("forwarding", "version", version.String(), "kernel", c.Kernel.String(), "workers", c.Workers,
		"socket", d.config.Socket, "metrics", backend.MetricsAddress)
	return nil
}

func listenTCP(address string) (net.Listener, error) {
	return new(net.ListenConfig).Listen(context.Background(), "tcp", address)
}

func (d *Daemon) listen(setting string, listen func(string) (net.Listener, error), address string) (l net.Listener, err error) {
	if address != "" {
		if l, err = listen(address); err != nil {
			return nil, fmt.Errorf("%s: %w", setting, err)
		}
		d.onClose(func() { _ = l.Close() }) // its server may have closed it already
	}
	return l, nil
}

func (d *Daemon) startForwarder(pool port.Pool, ports []port.Port) (err error) {
	c := d.config.Tables.Config()
	collector.Defer()
	undo, err := thread.Vacate(c.Cores)
	if d.onClose(undo); err != nil {
		d.log.Warn("other threads may run on the workers' cores", "error", err)
	}
	if err := d.config.IDs.Record(d.config.Tables); err != nil {
		return err
	}
	if d.forwarder, err = dataplane.Start(d.config.Tables, pool, ports); err != nil {
		return err
	}
	d.onClose(d.forwarder.Close)
	for i, p := range ports {
		info := p.Info()
		d.log.Info("port open", "port", c.Ports[i].Name, "driver", info.Driver, "mac", info.MAC, "queues", info.Queues)
	}
	return nil
}

func (d *Daemon) serveMetrics(l net.Listener, handler http.Handler) {
	mux := http.NewServeMux()
	mux.Handle("GET /metrics", handler)
	s := &http.Server{
		Handler: mux, MaxHeaderBytes: 16 << 10, ReadTimeout: 10 * time.Second, WriteTimeout: time.Minute, IdleTimeout: 5 * time.Minute,
		ErrorLog: slog.NewLogLogger(d.log.Handler(), slog.LevelWarn),
	}
	go d.serve("metrics", s.Serve, l)
	d.undo = append(d.undo, s.Close)
}

// serve runs a server. If it fails, forwarding goes on.
func (d *Daemon) serve(name string, serve func(net.Listener) error, l net.Listener) {
	if err := serve(l); err != nil && !errors.Is(err, http.ErrServerClosed) && !errors.Is(err, grpc.ErrServerStopped) {
		d.log.Error("a server has failed", "server", name, "error", err)
	}
}

func (d *Daemon) onClose(undo func()) {
	d.undo = append(d.undo, func() error {
		undo()
		return nil
	})
}

// Socket returns where the API listens.
func (d *Daemon) Socket() string { return d.config.Socket }

// Close stops the daemon, and releases all that it opened.
func (d *Daemon) Close() error {
	var errs []error
	for _, undo := range slices.Backward(d.undo) {
		errs = append(errs, undo())
	}
	if d.forwarder != nil && d.undo != nil {
		total := new(d.forwarder.Counters()).Total()
		d.log.Info("stopped", "received", total.Received.Packets, "transmitted", total.Transmitted.Packets, "dropped", total.Dropped)
	}
	d.undo = nil
	return errors.Join(errs...)
}
