// Command olsdn is the controller of an olsdn mesh and its admin's tool.
package main

import (
	"context"
	"errors"
	"fmt"
	"os"
	"os/signal"
	"syscall"

	"github.com/spf13/cobra"
)

func main() {
	runDaemonIfAsked()
	ctx, stop := signal.NotifyContext(context.Background(), os.Interrupt, syscall.SIGTERM)
	err := rootCommand().ExecuteContext(ctx)
	stop()
	if err != nil {
		fmt.Fprintln(os.Stderr, err)
		os.Exit(exitStatus(err))
	}
}

// exitStatus is 1, unless the error names another.
func exitStatus(err error) int {
	var own interface{ ExitStatus() int }
	if errors.As(err, &own) {
		return own.ExitStatus()
	}
	return 1
}

func rootCommand() *cobra.Command {
	root := &cobra.Command{
		Use:           "olsdn",
		Short:         "Control and look after an OLSR mesh",
		SilenceUsage:  true,
		SilenceErrors: true,
	}
	root.AddCommand(controllerCommand(), demoCommand(), labCommand(), pkiCommand())
	root.AddCommand(schemaCommand(), manCommand())
	root.AddCommand(bgpCommand(), checkCommand(), convertCommand(), migrateCommand())
	root.AddCommand(dashboardCommand(), planCommand())
	root.AddCommand(clusterCommand(), backupCommand(), restoreCommand())
	root.AddCommand(gatewayCommand())
	root.AddCommand(islandsCommand())
	root.AddCommand(policyCommand())
	root.AddCommand(flowCommand())
	return root
}
