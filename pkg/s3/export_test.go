package s3

import "net"

// ServeAlso makes the gateway serve another listener until it is closed.
func (s *Server) ServeAlso(l net.Listener) { s.running.Go(func() { _ = s.http.Serve(l) }) }

// FillAnswerMemory stands for many clients that do not read their listings.
func (s *Server) FillAnswerMemory() (release func(), err error) {
	return s.memory.acquireAnswer(answerBudgetBytes)
}
