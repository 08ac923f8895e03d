package main

import (
	"context"
	"fmt"
	"log/slog"
	"os"
	"os/signal"
	"syscall"

	"github.com/spf13/cobra"

	"github.com/olsdn/olsdn/gateway/bgp"
	"github.com/olsdn/olsdn/internal/config"
	"github.com/olsdn/olsdn/internal/logs"
)

func bgpCommand() *cobra.Command {
	var file string
	cmd := &cobra.Command{
		Use:   "bgp",
		Short: "Speak BGP to a gateway's upstreams",
		Long: `Announce the mesh's public prefixes upstream, and the upstreams' routes to the mesh.

It reads the file's bgp section, and runs as root beside the gateway's olsdnd.
SIGTERM withdraws everything. SIGHUP and SIGUSR2 restart it gracefully, with the
file and the program as they are now.`,
		Args: cobra.NoArgs,
		RunE: func(cmd *cobra.Command, _ []string) error {
			restarts := make(chan os.Signal, 1)
			signal.Notify(restarts, syscall.SIGHUP, syscall.SIGUSR2)
			cfg, warnings, err := loadBGP(file)
			for _, w := range warnings {
				cmd.PrintErrln(w)
			}
			if err != nil {
				return err
			}
			log := logs.New(cmd.ErrOrStderr(), "")
			defer log.Flush()
			go restartOn(cmd.Context(), restarts, file, log.Logger)
			return bgp.Run(cmd.Context(), cfg, log.Logger)
		},
	}
	cmd.Flags().StringVarP(&file, "file", "f", "/etc/olsdn/olsdn.yaml", "the config `file`")
	return cmd
}

func loadBGP(file string) (*config.Config, []config.Warning, error) {
	cfg, warnings, err := config.Load(file)
	if err != nil {
		return nil, warnings, err
	}
	if cfg.BGP == nil {
		return nil, warnings, fmt.Errorf("%s has no bgp section", file)
	}
	return cfg, warnings, bgp.Check(cfg)
}

// restartOn replaces the process. Its sessions then close without a
// notification, which is what begins a graceful restart.
func restartOn(ctx context.Context, restarts <-chan os.Signal, file string, log *slog.Logger) {
	for range restarts {
		program, err := os.Executable()
		if err == nil {
			_, _, err = loadBGP(file)
		}
		if ctx.Err() != nil {
			return
		}
		if err == nil {
			err = syscall.Exec(program, os.Args, os.Environ())
		}
		log.Error("restart failed; the running config is unchanged", "error", err)
	}
}
