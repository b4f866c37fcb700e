// A laboratory tests samples in pools, and then each sample of a positive pool alone.
// The mean number of tests a sample is 1 / pool + 1 - (1 - prevalence)^pool.
static class Pooling
{
    const int Pools = 1000;

    static void Main() => Hpcsel.Serve(Simulate);

    static void Simulate(Hpcsel.Run run, int seed)
    {
        int pool = (int)run.Number("pool"), tests = 0;
        double prevalence = run.Number("prevalence");
        ulong state = (ulong)seed;
        for (int i = 0; i < Pools; i++)
        {
            bool positive = false;
            for (int sample = 0; sample < pool; sample++)
                positive |= Uniform(ref state) < prevalence;
            tests += positive ? 1 + pool : 1;
        }
        run.Output("tests", (double)tests / (Pools * pool));
    }

    // SplitMix64. The draws of System.Random are nearly linear in its seed.
    static double Uniform(ref ulong state)
    {
        unchecked
        {
            ulong bits = state += 0x9E3779B97F4A7C15;
            bits = (bits ^ bits >> 30) * 0xBF58476D1CE4E5B9;
            bits = (bits ^ bits >> 27) * 0x94D049BB133111EB;
            return (double)((bits ^ bits >> 31) >> 11) / (1L << 53);
        }
    }
}
