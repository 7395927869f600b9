"""The models that come with miocp. They use its public interface alone."""
